"""The policy file: what service traffic gets when it arrives unannounced.

See docs/reference/configuration.md.
"""

from collections.abc import Collection, Iterator
from functools import partial
from ipaddress import IPv4Network, IPv6Network, ip_address, ip_network
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, model_validator

from controller.packets.frames import ETH_IPV4, ETH_IPV6, TAGGED, FiveTuple
from controller.routing.match_form import MatchForm, VlanId
from controller.settings import warn_of_code_page
from controller.switches.rules import Match
from solvers.request import Flow, TrafficClass
from topologies.documents import lines_from, parse_json, parse_yaml
from topologies.errors import InputError, located, unknown
from topologies.forms import Amount, Form, Name, validate
from topologies.text import read_text

_Addresses = Annotated[IPv4Network | IPv6Network, BeforeValidator(lambda text: ip_network(str(text).strip()))]


class _PolicyMatch(MatchForm):
    source: _Addresses | None = None
    destination: _Addresses | None = None
    vlan: VlanId | None = None

    def covers(self, ip: FiveTuple, dscp: int, vlan: int) -> bool:
        numbers = (
            (self.ip_proto, ip.protocol),
            (self.src_port, ip.source_port),
            (self.dst_port, ip.destination_port),
        )
        addresses = (self.source, ip.source), (self.destination, ip.destination)
        return all(
            wanted in (None, got) for wanted, got in (*numbers, (self.dscp, dscp), (self.vlan, vlan & 0xFFF))
        ) and all(wanted is None or ip_address(got) in wanted for wanted, got in addresses)

    def for_switches(self) -> Iterator[Match]:
        """Yield matches that together cover at least the same packets."""
        ends = self.source, self.destination
        addresses = [
            str(net.network_address if net.num_addresses == 1 else net) if net and net.prefixlen else None
            for net in ends
        ]
        vlan = TAGGED | self.vlan if self.vlan else None
        for version, eth_type in ((4, ETH_IPV4), (6, ETH_IPV6)):
            if all(net is None or net.version == version for net in ends):
                yield Match(
                    eth_type,
                    None,
                    addresses[0],
                    addresses[1],
                    self.ip_proto,
                    self.src_port,
                    self.dst_port,
                    None,
                    vlan,
                    self.dscp,
                )


class Service(Form):
    """What each flow gets that a rule of the policy covers."""

    name: Name | None = None
    match: _PolicyMatch = _PolicyMatch()
    traffic_class: Annotated[TrafficClass, Field(alias="class")] = TrafficClass.QOS
    bandwidth_mbps: Amount = 0.0
    max_delay_ms: Amount | None = None
    solver: Name | None = None
    parameters: dict[str, Any] = {}

    def flow(self, source: str, destinations: tuple[str, ...]) -> Flow:
        return Flow(source, destinations, self.bandwidth_mbps, self.max_delay_ms, self.traffic_class)


BEST_EFFORT = Service.model_validate({"class": TrafficClass.BEST_EFFORT})


class Policy(Form):
    version: Annotated[int, Field(ge=1, le=1)] = 1
    rules: list[Service] = []

    @model_validator(mode="after")
    def _no_rule_is_hidden(self) -> Self:
        for position, rule in enumerate(self.rules):
            if any(earlier.match in (rule.match, _PolicyMatch()) for earlier in self.rules[:position]):
                raise ValueError(f"rules[{position}] can never apply: an earlier rule covers all its traffic")
        return self

    @property
    def solvers(self) -> list[str]:
        return [rule.solver for rule in self.rules if rule.solver]

    def may_cover(self, ip: FiveTuple) -> bool:
        return any(rule.match.covers(ip, rule.match.dscp or 0, rule.match.vlan or 0) for rule in self.rules)

    def service_for(self, ip: FiveTuple, dscp: int, vlan: int = 0) -> Service:
        """The first rule that covers a flow's first packet decides."""
        for rule in self.rules:
            if rule.match.covers(ip, dscp, vlan):
                return rule
        return BEST_EFFORT


def load_policy(path: Path, solvers: Collection[str] | None = None) -> Policy:
    """``solvers`` are the names that a rule may use, where they are known."""
    text = read_text(path, note=partial(warn_of_code_page, path))
    with located(path), lines_from(text):
        document = parse_json(text) if path.suffix.casefold() == ".json" else parse_yaml(text)
        policy = validate(Policy, document)
        for position, rule in enumerate(policy.rules):
            if rule.solver and solvers is not None and rule.solver not in solvers:
                raise InputError(f"rules[{position}]: {unknown('solver', rule.solver, solvers)}")
        return policy
