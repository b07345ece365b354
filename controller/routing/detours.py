"""Lets a flow's own rules fall back on the standing routes' detours, when a link is down."""

from collections.abc import Mapping, Sequence

from controller.routing.forwarding import Forwarding
from controller.switches.rules import Output, Rule
from controller.switches.switch import Switch


class Detours:
    """``toward`` has, per host and switch, next hops onto a detour. No two of them share a port."""

    def __init__(self, switches: Mapping[int, Switch], forwarding: Forwarding) -> None:
        self.toward: dict[str, Mapping[int, Sequence[Output]]] = {}
        self._switches = switches
        self._forwarding = forwarding

    def apply(self, mac: str, rules: Sequence[Rule]) -> Sequence[Rule]:
        if not self._forwarding.leads_to(mac):
            return rules
        next_hops = self.toward.get(mac)
        return [
            rule
            if len(rule.outputs) != 1
            else _with_detour(
                rule, self._as_it_was_left(rule) if next_hops is None else next_hops.get(rule.dpid, ())
            )
            for rule in rules
        ]

    def _as_it_was_left(self, rule: Rule) -> Sequence[Output]:
        """After a restart, a route may be taken over before the standing routes are."""
        switch = self._switches.get(rule.dpid)
        left = switch.table.stale_rules.get(rule.slot) if switch else None
        return left.treatment.outputs[0].others if left and left.treatment.outputs else ()


def _with_detour(rule: Rule, next_hops: Sequence[Output]) -> Rule:
    (output,) = rule.outputs
    others = tuple(hop for hop in next_hops if hop.port != output.port)[:1]
    return rule if others == output.others else rule._replace(outputs=(output._replace(others=others),))
