"""The network as a route meets it that must hold for a span of time."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

from controller.network.drains import Closed
from controller.network.topology import Topology
from controller.reservations.model.installed_path import total
from controller.reservations.model.reserved_flow import ReservedFlow
from solvers.calendar import NOW, Span
from solvers.ledger import Ledger, Usage


class Outlook(NamedTuple):
    """Its ledger has each resource at its fullest during ``span``, so what fits there fits at every moment.

    The flows that the route ``replaces`` show in it with what they use now, as in the ledger itself, whatever
    their times. It keeps nothing, so it is always current.
    """

    topology: Topology
    span: Span
    replaces: Sequence[ReservedFlow] = ()

    @property
    def is_the_present(self) -> bool:
        """Whether no later moment can have less room than this one."""
        topology = self.topology
        return self.span.start == NOW and not (topology.ledger.calendar.ahead or topology.closures.ahead)

    @property
    def closed(self) -> Closed:
        return self.topology.closures.during(self.span)

    def own_usage(self) -> Usage:
        return total(flow.usage for flow in self.replaces)

    def ledger(self) -> Ledger:
        return self.topology.ledger.during(self.span, keys_of(self.replaces))

    def explained(self, reason: str) -> str:
        """Add to a solver's reason what the solver is not shown: the time, and the drains."""
        if not self.is_the_present:
            reason = self.topology.ledger.dated(reason, self.span, keys_of(self.replaces), self.own_usage())
        return self.closed.beside(reason)


def keys_of(flows: Iterable[ReservedFlow]) -> Iterable[object]:
    """In the calendar, a flow's present route goes by the owner of its rules, and its plan by the flow."""
    return (key for flow in flows for key in (flow.owner, flow))
