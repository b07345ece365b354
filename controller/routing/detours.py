"""Lets a flow's own rules fall back on the standing routes' detours, when a link is down."""

from collections.abc import Mapping, Sequence

from controller.routing.forwarding import Forwarding
from controller.switches.rules import Output, Rule
from controller.switches.switch import Switch


class Detours:
    """``toward`` has, per host and switch, ways onto a detour. Each does without the ports of the others."""

    def __init__(self, switches: Mapping[int, Switch], forwarding: Forwarding) -> None:
        self.toward: dict[str, Mapping[int, Sequence[Output]]] = {}
        self._switches = switches
        self._forwarding = forwarding

    def apply(self, mac: str, rules: Sequence[Rule]) -> Sequence[Rule]:
        if not self._forwarding.leads_to(mac):
            return rules
        ways = self.toward.get(mac)
        return [
            rule
            if len(rule.outputs) != 1
            else _with_detour(rule, self._as_it_was_left(rule) if ways is None else ways.get(rule.dpid, ()))
            for rule in rules
        ]

    def _as_it_was_left(self, rule: Rule) -> Sequence[Output]:
        """After a restart, a route may be taken over before the standing routes are."""
        switch = self._switches.get(rule.dpid)
        left = switch.table.leftovers.get(rule.slot) if switch else None
        return left.treatment.outputs[0].others if left and left.treatment.outputs else ()


def _with_detour(rule: Rule, ways: Sequence[Output]) -> Rule:
    (output,) = rule.outputs
    others = tuple(way for way in ways if way.port != output.port)[:1]
    return rule if others == output.others else rule._replace(outputs=(output._replace(others=others),))
