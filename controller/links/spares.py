"""Chooses the idle links that stay awake against a failure, where ``auto`` has ``spare_links``."""

from pydantic import TypeAdapter, ValidationError

from controller.routing.context import Context
from controller.routing.solver_view import View
from controller.settings import Settings
from solvers.registry import DEFAULT_SOLVER
from solvers.spare_links import awake_mark, spare_links

_REPAIR_S = 1.0


class Spares:
    """``kept`` holds the links in use and their spares. Each is marked in the ledger, for the solver.

    When one of them fails, the choice stands for a moment, so that repairs are led over links that are awake.
    """

    def __init__(self, context: Context) -> None:
        self.kept: frozenset[str] = frozenset()
        self._is_on = _are_wanted(context.settings)
        self._topology = context.topology
        self._bookings = context.bookings
        self._chosen_for: tuple[int, frozenset[str]] | None = None
        self._whole_at = 0.0

    def review(self, now: float) -> None:
        topology, links = self._topology, self._topology.network.link
        if not self._is_on or (not self.kept.issubset(links) and now - self._whole_at < _REPAIR_S):
            return
        self._whole_at, used = now, frozenset(filter(self._bookings.uses_link, links))
        if self._chosen_for != (topology.wiring, used):
            self._chosen_for = topology.wiring, used
            undrained = View(topology.network, topology.closed.links - used).network
            kept = used | spare_links(undrained, used, preferred=self.kept)
            topology.ledger.overwrite({awake_mark(link): int(link in kept) for link in kept ^ self.kept})
            self.kept = kept


def _are_wanted(settings: Settings) -> bool:
    value = settings.parameters_for(DEFAULT_SOLVER).get("spare_links", False)
    try:
        return TypeAdapter(bool).validate_python(value)
    except ValidationError:  # The solver service refuses it too, and the controller reports that.
        return False
