"""Moves reserved flows off radio links that have become lossy."""

from collections.abc import Iterable
from contextlib import suppress
from weakref import WeakKeyDictionary

from controller.network.radios import notable_loss
from controller.reservations.model.installed_path import InstalledPath
from controller.reservations.model.registry import Registry
from controller.reservations.model.reservation import Reservation
from controller.reservations.model.reserved_flow import ReservedFlow
from controller.reservations.placing.refusals import RefusedError, refusals
from controller.reservations.placing.transaction import Goal, Resort, Transaction
from solvers.placement import Placement
from solvers.registry import DEFAULT_SOLVER
from topologies.model import Network

_PAUSE_S = 5.0  # Before a flow asks again on an unchanged network, on which room may have come free.
_HOLD_DOWN_S, _UNUSABLE = 60.0, 0.75


class Reoptimization:
    """A flow moves only for a clear gain, and never because a link that it left has recovered."""

    def __init__(self, registry: Registry) -> None:
        self._registry = registry
        self._context = registry.context
        self._under_way: set[ReservedFlow] = set()
        self._last_tried: WeakKeyDictionary[ReservedFlow, tuple[Network, float]] = WeakKeyDictionary()
        self._left: WeakKeyDictionary[ReservedFlow, tuple[str, float]] = WeakKeyDictionary()  # And when.

    def review(self) -> None:
        network, now = self._context.topology.network, self._context.timeline.now
        if not network.cliques:
            return
        notable = notable_loss(network)
        lossy = frozenset(link for link in network.link if _loss(network, [link]) >= notable)
        for held in list(self._registry.by_id.values()):
            for flow in held.parts:
                if flow.path and lossy & flow.path.links and self._may_move(flow, flow.path):
                    then, at = self._last_tried.get(flow, (None, 0.0))
                    if then is not network or now > at + _PAUSE_S:
                        self._last_tried[flow] = network, now
                        self._under_way.add(flow)
                        self._context.timeline.start(self._try(held, flow, flow.path, lossy))

    def _may_move(self, flow: ReservedFlow, path: InstalledPath) -> bool:
        """A route that has lost a link or a switch is for repair to replace."""
        is_at_rest = (
            flow.is_still and self._context.bookings.is_converged(flow.owner) and flow not in self._under_way
        )
        return is_at_rest and path.links <= self._context.topology.network.link.keys()

    async def _try(
        self, held: Reservation, flow: ReservedFlow, old: InstalledPath, lossy: frozenset[str]
    ) -> None:
        with suppress(RefusedError), refusals(self._context.journal, flow.name):
            transaction = Transaction(self._registry, held, [Goal.like(flow, old)])
            prices_loss = transaction.choice.solver == DEFAULT_SOLVER
            outcome = (await transaction.solve(Resort.NONE, frozenset() if prices_loss else lossy)).outcome
            network = self._context.topology.network
            if isinstance(outcome, Placement) and old.links <= network.link.keys():
                new = {hop.link for hop in outcome.routes[0].hops}
                left, joined = old.links - new, new - old.links
                is_better = _loss(network, left) - 1.5 * _loss(network, joined) >= notable_loss(network)
                if is_better and not self._would_flap(flow, joined, _loss(network, left)):
                    await transaction.commit(outcome)
                    worst = max(sorted(left), key=lambda link: _loss(network, [link]))
                    self._left[flow] = worst, self._context.timeline.now
                    text = f"moved {flow.name} off the lossy link {worst}"
                    self._context.journal.info("reservation.sidestepped", text, id=flow.name, link=worst)
        self._under_way.discard(flow)

    def _would_flap(self, flow: ReservedFlow, joined: set[str], loss: float) -> bool:
        """A run of bad luck makes any link look the worse one for a while."""
        link, left_at = self._left.get(flow, ("", 0.0))
        return link in joined and self._context.timeline.now < left_at + _HOLD_DOWN_S and loss < _UNUSABLE


def _loss(network: Network, links: Iterable[str]) -> float:
    return sum(network.link[link].radio_loss for link in links)
