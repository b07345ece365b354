"""Lets a flow's own rules fall back on the standing routes' detours, when a link is down."""

from collections.abc import Mapping, Sequence

from controller.network.hosts import Hosts
from controller.routing.forwarding import Forwarding
from controller.switches.rules import Output, Rule
from controller.switches.switch import Switch


class Detours:
    """``toward`` has, per egress switch and switch, next hops onto a detour. No two of them share a port."""

    def __init__(self, switches: Mapping[int, Switch], hosts: Hosts, forwarding: Forwarding) -> None:
        self.toward: dict[int, Mapping[int, Sequence[Output]]] = {}
        self._switches = switches
        self._hosts = hosts
        self._forwarding = forwarding

    def apply(self, mac: str, rules: Sequence[Rule]) -> Sequence[Rule]:
        """A packet takes a detour under its real address."""
        if self._forwarding.why_reactive or (host := self._hosts.by_mac.get(mac)) is None:
            return rules
        next_hops = self.toward.get(host.port.dpid)
        return [
            rule
            if len(rule.outputs) != 1
            else _with_detour(
                rule, mac, self._as_it_was_left(rule) if next_hops is None else next_hops.get(rule.dpid, ())
            )
            for rule in rules
        ]

    def _as_it_was_left(self, rule: Rule) -> Sequence[Output]:
        """After a restart, a route may be taken over before the standing routes are."""
        switch = self._switches.get(rule.dpid)
        left = switch.table.stale_rules.get(rule.slot) if switch else None
        return left.treatment.outputs[0].others if left and left.treatment.outputs else ()


def round_the_loss_of(port: int, mac: str, next_hops: Sequence[Output]) -> tuple[Output, ...]:
    return tuple(hop._replace(eth_dst=hop.eth_dst or mac) for hop in next_hops if hop.port != port)[:1]


def _with_detour(rule: Rule, mac: str, next_hops: Sequence[Output]) -> Rule:
    (output,) = rule.outputs
    others = round_the_loss_of(output.port, mac, next_hops)
    return rule if others == output.others else rule._replace(outputs=(output._replace(others=others),))
