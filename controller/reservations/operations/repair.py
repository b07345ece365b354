"""Looks for something better than what a flow has: all that it asked for, or failing that the next best."""

from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple
from weakref import WeakKeyDictionary

from controller.reservations.model.endpoints import Ends
from controller.reservations.model.life_cycle import FlowStage
from controller.reservations.model.registry import PER_TURN, Registry
from controller.reservations.model.reservation import Reservation
from controller.reservations.model.reserved_flow import ReservedFlow
from controller.reservations.placing.refusals import FailedError, OutdatedError, RefusedError, refusals
from controller.reservations.placing.transaction import Goal, Horizon, Resort, Transaction, choose_solver
from controller.routing.pruning import is_plain_tree
from controller.timeline import Future
from solvers.placement import Route
from solvers.registry import DEFAULT_SOLVER

_PAUSE_S = 0.5
_PATIENCE_S = 2.0  # A slow solver or switch holds up lower flows for no longer than this.
_SHUNNING_S = 60.0
_BRANCHES_PER_ROUND = 8
_MOSTLY_LOST = 0.5
_RELAYED_FRAME_BITS, _SHARE_OF_PORT_LIMIT = 8 * 1400, 0.5


@dataclass
class _History:
    """A flow's last round: when it began, and in what situation.

    ``leaks`` has the links on which its packets have vanished, and when that was last seen.
    """

    rounds: int = 0
    began_at: float = 0.0
    situation: object = None
    leaks: dict[str, float] = field(default_factory=dict)


class Repairs:
    """Flows look for routes in the order of their priority, so that the highest get what room there is."""

    def __init__(self, registry: Registry) -> None:
        self._registry = registry
        self._context = registry.context
        self._histories: WeakKeyDictionary[ReservedFlow, _History] = WeakKeyDictionary()
        self._under_way: set[ReservedFlow] = set()
        self._priorities = Counter[int]()  # Of those.
        self._turns: dict[int, Future[None]] = {}  # For the priorities that wait.

    @property
    def is_swamped(self) -> bool:
        """Whether many have just lost their rules, so that their packets pass through the controller."""
        return sum(flow.packets.is_mending for flow in self._under_way) >= PER_TURN

    def begin(self, held: Reservation, *, only_if_changed: bool = False) -> None:
        """With ``only_if_changed``, a flow whose last round came to nothing first takes a pause."""
        for flow in held.parts:
            is_short = flow.shortfall is not None and flow.stage is not FlowStage.RESTORING
            if is_short and flow not in self._under_way:
                last = self._histories.setdefault(flow, _History())
                is_fresh = self._context.timeline.now <= last.began_at + _PAUSE_S
                if not (only_if_changed and is_fresh and last.situation == self._situation(flow)):
                    self._context.timeline.start(self._repair(held, flow, last))

    async def _repair(self, held: Reservation, flow: ReservedFlow, last: _History) -> None:
        timeline, priority = self._context.timeline, held.form.priority
        self._under_way.add(flow)
        self._priorities[priority] += 1
        try:
            with refusals(self._context.journal, flow.name):
                await timeline.sleep(0)  # Others that the same event has hit may come first.
                await self._turn(priority)
                while await self._is_due(flow):
                    last.rounds, last.began_at = last.rounds + 1, timeline.now
                    last.situation = self._situation(flow)
                    with suppress(OutdatedError):
                        await _Round(self._registry, held, flow, last.rounds).run(self._to_avoid(flow, last))
                    if last.situation == self._situation(flow):
                        break
        except RefusedError as refusal:
            flow.packets.stop_mending()
            flow.assess(str(refusal))
        self._under_way.discard(flow)
        self._priorities[priority] -= 1
        if not self._priorities[priority]:
            self._priorities.pop(priority)
        self._give_turn(max(self._priorities, default=0))

    async def _turn(self, priority: int) -> None:
        if max(self._priorities) > priority:
            if priority not in self._turns:
                turn = self._turns[priority] = Future[None]()
                self._context.timeline.after(_PATIENCE_S, partial(self._give_turn, priority, turn))
            await self._turns[priority]

    def _give_turn(self, priority: int, only: Future[None] | None = None) -> None:
        if priority in self._turns and only in (None, self._turns[priority]):
            self._turns.pop(priority).finish()

    async def _is_due(self, flow: ReservedFlow) -> bool:
        """First prune what needs no solver, and let its rules leave: a graft must not meet them."""
        bookings = self._context.bookings
        while flow.shortfall is not None and flow.is_free:
            if flow.is_still and flow.path:
                flow.review()
            if not flow.is_in_transit and bookings.is_converged(flow.owner):
                return flow.is_still and flow.shortfall is not None
            bookings.when_converged(flow.owner, (converged := Future[None]()).finish)
            await converged
            await self._context.timeline.sleep(0)
        return False

    def _to_avoid(self, flow: ReservedFlow, last: _History) -> frozenset[str]:
        """The health of links speaks for itself, unless all ways leak and the flow would go to and fro."""
        now, suspects = self._context.timeline.now, self._context.health.suspects()
        last.leaks = {
            link: at for link, at in last.leaks.items() if link in suspects and now < at + _SHUNNING_S
        }
        if not flow.watch.loss or flow.watch.is_radio_lossy:
            return frozenset()
        last.leaks[flow.watch.loss.hop.link] = now
        return frozenset(last.leaks)

    def _situation(self, flow: ReservedFlow) -> object:
        return flow.path, flow.form, flow.watch.loss, self._context.topology.wiring


class _Attempt(NamedTuple):
    ends: Ends
    protect: bool = False
    grafts: bool = False
    resorts: Resort = Resort.NONE
    horizon: Horizon = Horizon.WHOLE


class _Round:
    """It tries its attempts in order, until one is placed. Each would be better than the present route."""

    def __init__(self, registry: Registry, held: Reservation, flow: ReservedFlow, number: int) -> None:
        self._registry = registry
        self._topology = registry.context.topology
        self._held = held
        self._flow = flow
        self._number = number
        self._ends, self._first_reason = flow.endpoints.find_some()

    async def run(self, avoid: frozenset[str]) -> None:
        flow = self._flow
        for attempt in list(self._attempts(self._ends)) if self._ends else ():
            keep = flow.path.route.hops if attempt.grafts and flow.path else ()
            goal = Goal(flow, flow.terms, attempt.ends, attempt.protect, keep)
            transaction = Transaction(self._registry, self._held, [goal], horizon=attempt.horizon)
            try:
                await transaction.commit((await transaction.solve(attempt.resorts, avoid)).outcome)
            except (OutdatedError, FailedError):
                raise
            except RefusedError as refusal:
                self._first_reason = self._first_reason or str(refusal)
            else:
                if self._first_reason:
                    flow.assess(self._first_reason)
                return
        if drain := flow.must_leave:
            flow.leave_drains(drain)
        else:
            await self._make_do()

    def _attempts(self, ends: Ends) -> Iterator[_Attempt]:
        topology, flow, present = self._topology, self._flow, self._flow.path
        part = topology.part_of(ends.source.port.dpid)
        reachable = ends._replace(gap=None) if ends.gap else ends
        served = set(present.ends.nodes if present else ())
        if cut_off := [end.node for end in ends.receivers if end.port.dpid not in part]:
            reachable = ends.only_at({*ends.nodes}.difference(cut_off))
            self._first_reason = (
                self._first_reason or f"no path leads from {ends.source.node} to {cut_off[0]}"
            )
        nodes = reachable.nodes
        if ends.source.node not in topology.network.node or not reachable.receivers or served - {*nodes}:
            return
        is_sound = self._is_sound()
        lacking = [node for node in nodes if node not in served]
        is_graftable = is_sound and present and is_plain_tree(present.route) and not flow.drain
        settings, terms = self._registry.context.settings, self._held.terms
        grafts = bool(is_graftable and choose_solver(settings, terms).solver == DEFAULT_SOLVER)
        has_little_to_lose = not present or (flow.watch.loss and flow.watch.loss.share > _MOSTLY_LOST)
        last_resort = Resort.SUSPECT_LINKS if has_little_to_lose else Resort.NONE
        if lacking and grafts:
            yield _Attempt(reachable, grafts=True)
        if flow.form.protect and nodes:
            resorts = Resort.PREEMPTION if is_sound and not lacking else Resort.NONE
            yield _Attempt(reachable, protect=True, resorts=resorts)
        if lacking or not is_sound:
            yield _Attempt(reachable, resorts=Resort.PREEMPTION | last_resort)
            if topology.ledger.calendar.ahead or topology.closures.ahead:
                yield _Attempt(reachable, resorts=last_resort, horizon=Horizon.MEANWHILE)
        beyond_drains = topology.closed.nodes | topology.closed.cut_off
        if not is_sound and set() < (spared := {*nodes} - beyond_drains) < {*nodes}:
            yield _Attempt(ends.only_at(spared))
        if len(lacking) > 1:
            start = self._number * _BRANCHES_PER_ROUND % len(lacking)
            for node in (lacking[start:] + lacking[:start])[:_BRANCHES_PER_ROUND]:
                yield _Attempt(ends.only_at({*served, node}), grafts=grafts, resorts=last_resort)
        if lacking and not is_sound and len(ends.receivers) > 1 and (fewer := ends.only_at(served)).receivers:
            yield _Attempt(fewer)

    def _is_sound(self) -> bool:
        """Whether the present route, without its backup, is fit to stay."""
        flow, topology = self._flow, self._topology
        if flow.path is None or (flow.watch.loss and not flow.watch.is_radio_lossy):
            return False
        hops = flow.path.route.hops
        is_drained = flow.must_leave and topology.closed.objection(flow.path.ends.source.node, Route(hops))
        return not is_drained and all(hop.link in topology.network.link for hop in hops)

    async def _make_do(self) -> None:
        """Nothing better fits. See to it that the flow does no worse than best effort would."""
        flow, topology, ends, path = self._flow, self._topology, self._ends, self._flow.path
        flow.packets.stop_mending()
        flow.assess(self._first_reason)
        if not (ends and path):
            return
        part = topology.part_of(ends.source.port.dpid)
        reachable = [end for end in ends.receivers if end.port.dpid in part]
        is_dead = flow.watch.loss and flow.watch.loss.hop.link not in topology.network.link
        if is_dead and len(reachable) == len(ends.receivers):
            flow.give_up(self._first_reason or "no route has room")
            return
        frames_per_s = 1e6 * flow.size.mbps / _RELAYED_FRAME_BITS
        is_light = frames_per_s <= _SHARE_OF_PORT_LIMIT * self._registry.context.settings.port_packet_in_limit
        relayed = tuple(end for end in reachable if is_light and end not in path.ends.receivers)
        if relayed != path.relayed:
            transaction = Transaction(
                self._registry, self._held, [Goal.like(flow, path)], horizon=Horizon.AS_BOOKED
            )
            with suppress(RefusedError):
                await transaction.commit_paths([path._replace(relayed=relayed)])
