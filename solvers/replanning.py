"""Moves standing reservations so that, together, they free capacity or links, or load the links evenly."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from enum import StrEnum

from solvers.admission import decide
from solvers.ledger import BITS_PER_MBIT, Kind, Ledger, Resource, Usage
from solvers.placement import Placement
from solvers.registry import DEFAULT_SOLVER, create_solver
from solvers.request import Request
from solvers.usage import placement_usage

_MEDIA = (Kind.LINK, Kind.CLIQUE)
_LEAST_GAIN = 1e-9


class Goal(StrEnum):
    CAPACITY = "capacity"
    LINKS = "links"
    BALANCE = "balance"


@dataclass(frozen=True, slots=True)
class Figures:
    booked_mbps: float
    highest_load: float
    active_links: int


@dataclass(frozen=True, slots=True)
class Move:
    request: Request
    placement: Placement


@dataclass(frozen=True, slots=True)
class Plan:
    """Each move fits once those before it are made, so they can be made one by one, in this order."""

    moves: tuple[Move, ...]
    before: Figures
    after: Figures
    least_possible_load: float | None = None


def figures(ledger: Ledger) -> Figures:
    media = _media_in_use(ledger)
    return Figures(
        booked_mbps=sum(map(ledger.used, media)) / BITS_PER_MBIT,
        highest_load=ledger.fullest_link()[1],
        active_links=sum(map(ledger.is_active, ledger.network.link)),
    )


def replan(standing: Sequence[tuple[Request, Usage]], ledger: Ledger, goal: Goal, max_flows: int) -> Plan:
    """Each request moves at most once. ``ledger`` is left as it was.

    For capacity, a request is routed afresh among all the others, and moves if that lowers a cost that grows
    steeply with load. For links, all the requests on a link are routed around it together, and move if that
    leaves fewer links active. For balance, all are planned together.
    """
    if goal is Goal.BALANCE:
        return _balanced(standing, ledger, max_flows)
    search = _Search(standing, ledger.copy(), goal, max_flows)
    while search.improve():
        pass
    return Plan(tuple(search.moves), figures(ledger), figures(search.ledger))


def _balanced(standing: Sequence[tuple[Request, Usage]], ledger: Ledger, max_flows: int) -> Plan:
    from solvers.balance.moves import balancing_moves  # It loads Numba, which the controller must not.

    changes, bound = balancing_moves(standing, ledger, max_flows)
    after = ledger.copy()
    for change in changes:
        after.release(change.old)
        after.book(change.new)
    moves = tuple(Move(change.request, change.placement) for change in changes)
    return Plan(moves, figures(ledger), figures(after), bound)


class _Search:
    def __init__(
        self, standing: Sequence[tuple[Request, Usage]], ledger: Ledger, goal: Goal, max_flows: int
    ) -> None:
        self.ledger = ledger
        self.moves: list[Move] = []
        self._unmoved = dict(standing)
        self._goal = goal
        self._flows_left = max_flows
        self._solver = create_solver(DEFAULT_SOLVER, {"energy": goal is Goal.LINKS, "control_paths": False})

    def improve(self) -> bool:
        """Make one pass, and say whether anything moved."""
        count = len(self.moves)
        if self._goal is Goal.CAPACITY:
            for request in sorted(
                self._unmoved, key=lambda request: -_cost(self.ledger, self._unmoved[request])
            ):
                self._try_alone(request)
        else:
            trials = {link: self._without(link) for link in self.ledger.network.link}
            active = {link: figures(trial[0]).active_links for link, trial in trials.items() if trial}
            for link in sorted(active, key=active.__getitem__):
                trial = self._without(link)
                if trial and figures(trial[0]).active_links < figures(self.ledger).active_links:
                    self.ledger = trial[0]
                    self._make(trial[1])
        return len(self.moves) > count

    def _try_alone(self, request: Request) -> None:
        """This works on the ledger itself, so it costs no more than the two routes are long."""
        ledger, old = self.ledger, self._unmoved[request]
        if len(request.flows) > self._flows_left:
            return
        with ledger.without(old):
            outcome = decide(DEFAULT_SOLVER, self._solver, request, ledger).outcome
        if isinstance(outcome, Placement):
            new = placement_usage(ledger.network, request, outcome)
            touched = list({**old, **new})
            before = _cost(ledger, touched)
            ledger.release(old)
            ledger.book(new)
            if _cost(ledger, touched) < before - _LEAST_GAIN:
                self._make([Move(request, outcome)])
            else:
                ledger.release(new)
                ledger.book(old)

    def _without(self, avoided: str) -> tuple[Ledger, list[Move]] | None:
        """Route all the requests on a link around it, on a copy of the ledger."""
        requests = [
            request
            for request, usage in self._unmoved.items()
            if any(resource.kind is Kind.ROUTES and resource.name == avoided for resource in usage)
        ]
        if not 0 < sum(len(request.flows) for request in requests) <= self._flows_left:
            return None
        trial, network, moves = self.ledger.copy(), self.ledger.network, []
        if network.link[avoided].channel is None:
            trial.network = replace(
                network, links=tuple(link for link in network.links if link.id != avoided)
            )
        for request in requests:
            trial.release(self._unmoved[request])
            outcome = decide(DEFAULT_SOLVER, self._solver, request, trial).outcome
            if not isinstance(outcome, Placement):
                return None
            trial.book(placement_usage(network, request, outcome))
            moves.append(Move(request, outcome))
        trial.network = network
        return trial, moves

    def _make(self, moves: list[Move]) -> None:
        self.moves += moves
        for move in moves:
            self._flows_left -= len(move.request.flows)
            del self._unmoved[move.request]


def _media_in_use(ledger: Ledger) -> list[Resource]:
    return [
        resource
        for resource in ledger.totals()
        if resource.kind is Kind.CLIQUE
        or (resource.kind is Kind.LINK and resource.name in ledger.network.link)
    ]


def _cost(ledger: Ledger, resources: Iterable[Resource]) -> float:
    """Bandwidth counts once on an idle link, and four times on a full one."""
    return sum(
        ledger.used(r) / BITS_PER_MBIT * (1 + 3 * ledger.load(r) ** 4) for r in resources if r.kind in _MEDIA
    )
