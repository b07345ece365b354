"""Moves reserved flows off radio links that have become lossy, new route first."""

from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass
from weakref import WeakKeyDictionary

from controller.network.radios import notable_loss
from controller.reservations.carriage import Carriage, flow_between
from controller.reservations.life_cycle import FlowStage
from controller.reservations.registry import Reservations
from controller.reservations.reserved_flow import ReservedFlow
from controller.routing.compiler import UninstallableError
from controller.routing.fabric import Fabric
from controller.routing.solver_session import Choice, Failure
from controller.switches.owner import Owner
from solvers.admission import Decision
from solvers.placement import Placement
from solvers.registry import DEFAULT_SOLVER
from solvers.request import Request
from topologies.model import Network

_PERIOD_S = 0.25
_PAUSE_S = 5.0  # Before a flow asks again on an unchanged network, on which room may have come free.


@dataclass
class _Try:
    network: Network | None = None
    at: float = 0.0
    is_out: bool = False


class Sidesteps:
    """A flow moves only for a clear gain, and never because a link that it left has recovered.

    ``on_counted`` is told of the link, the sender and the share, where a flow's counters show a loss.
    """

    def __init__(self, reservations: Reservations, on_counted: Callable[[str, str, float], None]) -> None:
        self._reservations = reservations
        self._fabric = reservations.fabric
        self._on_counted = on_counted
        self._tries: WeakKeyDictionary[ReservedFlow, _Try] = WeakKeyDictionary()

    def start(self) -> None:
        self._fabric.timeline.every(_PERIOD_S, self.review)

    def review(self) -> None:
        network, now = self._fabric.topology.network, self._fabric.timeline.now
        if not network.cliques:
            return
        notable = notable_loss(network)
        bad = frozenset(link for link in network.link if _loss(network, [link]) >= notable)
        for reservation in self._reservations.by_id.values():
            choice = reservation.choice  # Only the default solver prices loss.
            for flow in reservation.parts:
                if flow.watch.is_radio_lossy and (loss := flow.watch.loss):
                    self._on_counted(loss.hop.link, loss.hop.source, loss.share)
                if not (flow.carriage and bad.intersection(_links(flow.carriage))):
                    continue
                last = self._tries.setdefault(flow, _Try())
                if not last.is_out and (last.network is not network or now > last.at + _PAUSE_S):
                    last.is_out = True
                    avoid = frozenset() if choice.solver == DEFAULT_SOLVER else bad
                    _Sidestep(self._fabric, flow, flow.carriage, last).ask(choice._replace(avoid=avoid))


class _Sidestep:
    def __init__(self, fabric: Fabric, flow: ReservedFlow, present: Carriage, record: _Try) -> None:
        self.name = flow.name
        self._fabric = fabric
        self._flow = flow
        self._present = present
        self._record = record

    def ask(self, choice: Choice) -> None:
        self._fabric.solving.ask(choice, self)

    def question(self) -> tuple[Owner, Request] | None:
        if not self._may_move():
            self._record.is_out = False
            return None
        self._record.network, self._record.at = self._fabric.topology.network, self._fabric.timeline.now
        wanted = flow_between(self._flow.form, self._present.ends, self._present.size.mbps, protect=False)
        return self._flow.owner, Request(self.name, (wanted,))

    def answer(self, request: Request, decision: Decision) -> None:
        self._record.is_out = False
        if not (isinstance(decision.outcome, Placement) and self._may_move()):
            return
        network, old = self._fabric.topology.network, self._present
        new = old._replace(route=decision.outcome.routes[0], generation=old.next_generation)
        left, joined = _links(old) - _links(new), _links(new) - _links(old)
        if _loss(network, left) - 1.5 * _loss(network, joined) >= notable_loss(network):
            with suppress(UninstallableError):
                self._flow.take(new)
                worst = max(sorted(left), key=lambda link: _loss(network, [link]))
                text = f"moved {self.name} off the lossy link {worst}"
                self._fabric.journal.info("reservation.sidestepped", text, id=self.name, link=worst)

    def fail(self, failure: Failure) -> None:
        self._record.is_out = False

    def _may_move(self) -> bool:
        """A route that has lost a link or a switch is for repair to replace."""
        flow, network = self._flow, self._fabric.topology.network
        return (
            flow.stage is FlowStage.CARRYING
            and flow.carriage == self._present
            and self._fabric.bookings.is_tidy(flow.owner)
            and _links(self._present) <= network.link.keys()
        )


def _links(carriage: Carriage) -> set[str]:
    return {hop.link for hop in carriage.route.hops}


def _loss(network: Network, links: Iterable[str]) -> float:
    return sum(network.link[link].radio_loss for link in links)
