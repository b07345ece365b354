"""Looks for something better than what a flow has: all that it asked for, or failing that the next best."""

from collections import deque
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

from controller.reservations.carriage import Carriage, flow_between
from controller.reservations.endpoints import Ends
from controller.reservations.life_cycle import FlowStage
from controller.reservations.preemption import NOBODY, Holder, Preemption, Victims
from controller.reservations.repair_order import RepairOrder
from controller.reservations.reserved_flow import ReservedFlow
from controller.routing.compiler import UninstallableError
from controller.routing.fabric import Fabric
from controller.routing.pruning import is_plain_tree
from controller.routing.solver_session import Choice, Failure
from controller.switches.owner import Owner
from solvers.admission import Decision
from solvers.placement import Rejection, Route
from solvers.registry import DEFAULT_SOLVER
from solvers.request import Request

_SUSPICION_S = 600.0
_PAUSE_S = 0.5
_BRANCHES_PER_ROUND = 8
_RELAYED_FRAME_BITS, _SHARE_OF_PORT_LIMIT = 8 * 1400, 0.5


class _Attempt(NamedTuple):
    ends: Ends
    protect: bool = False
    grafts: bool = False
    is_choosy: bool = True  # Whether it keeps off the links on which the flow has lost packets.
    preempts: bool = False


class Repair:
    """A round tries its attempts in order, until one is placed.

    Each would be better than the present route.
    """

    def __init__(self, fabric: Fabric, flow: ReservedFlow, holder: Holder, order: RepairOrder) -> None:
        self.name = flow.name
        self._fabric = fabric
        self._flow = flow
        self._holder = holder
        self._order = order
        self._form = flow.form
        self._awaits_tidiness = False
        self._attempts: deque[_Attempt] = deque()
        self._basis: tuple[Ends | None, Carriage | None] = None, None
        self._first_reason: str | None = None
        self._suspected_until: dict[str, float] = {}
        self._rounds = 0
        self._situation: object = None
        self._began_at = 0.0

    @property
    def priority(self) -> int:
        return self._holder.form.priority

    @property
    def is_busy(self) -> bool:
        is_coming = self._awaits_tidiness or self._situation_now() != self._situation
        return bool(self._attempts) or (is_coming and self._flow.is_short)

    def begin_if_changed(self) -> None:
        """A flow whose last round came to nothing, or whose rules were refused, waits for the next round."""
        if self._situation_now() != self._situation or self._fabric.timeline.now > self._began_at + _PAUSE_S:
            self.begin()

    def begin(self) -> None:
        if self._flow.shortfall is not None:
            self._order.add(self)

    def start(self) -> None:
        """Its turn has come."""
        flow, now, self._awaits_tidiness = self._flow, self._fabric.timeline.now, False
        if self._attempts or not self._is_due():
            return
        self._situation, self._began_at = self._situation_now(), now
        if flow.carriage:
            flow.review()
        if not self._is_due():
            return
        if not self._fabric.bookings.is_tidy(flow.owner):
            # A new branch that met a pruned one's rules would duplicate packets.
            self._awaits_tidiness = True
            self._fabric.bookings.when_tidy(flow.owner, self.begin)
            return
        self._suspected_until = {link: until for link, until in self._suspected_until.items() if until > now}
        if flow.watch.loss and flow.carriage and not flow.watch.is_radio_lossy:
            self._suspected_until[flow.watch.loss.hop.link] = now + _SUSPICION_S
        ends, lack = flow.endpoints.find_some()
        self._basis, self._first_reason, self._rounds = (ends, flow.carriage), lack, self._rounds + 1
        self._form = flow.form
        self._attempts = deque(self._plan(ends) if ends else ())
        self._ask()

    def question(self) -> tuple[Owner, Request] | None:
        if self._is_outdated():
            return None
        attempt, flow = self._attempts[0], self._flow
        wanted = flow_between(flow.form, attempt.ends, flow.size.mbps, attempt.protect)
        if attempt.grafts and flow.carriage:
            wanted = replace(wanted, keep=flow.carriage.route.hops)
        return flow.owner, Request(self.name, (wanted,))

    def answer(self, request: Request, decision: Decision) -> None:
        holder, flow = self._holder, self._flow
        if self._is_outdated():
            return
        may_preempt = self._attempts[0].preempts and holder.form.preempt
        if may_preempt and isinstance(decision.outcome, Rejection) and holder.lower_than(self.priority):
            preemption = Preemption(self._fabric, holder, self.priority, request, [flow], self._take)
            preemption.begin(self._choice(), self.fail)
        else:
            self._take(decision, NOBODY)

    def _take(self, decision: Decision, victims: Victims) -> None:
        if self._is_outdated():
            return
        if isinstance(decision.outcome, Rejection):
            self._go_on(decision.outcome.reason)
            return
        attempt, present = self._attempts[0], self._flow.carriage
        generation = (
            self._flow.first_generation
            if present is None
            else present.generation
            if attempt.grafts
            else present.next_generation
        )
        carriage = Carriage(attempt.ends, decision.outcome.routes[0], self._flow.size, generation)
        try:
            made = self._flow.fit(carriage, victims.usage)
        except UninstallableError as error:
            self._go_on(str(error))
        else:
            victims.oust(self._holder)
            self._flow.book(made)
            self._attempts.clear()
            self._flow.assess(self._first_reason)

    def fail(self, failure: Failure) -> None:
        self._attempts.clear()
        if self._is_due():
            self._flow.stop_mending()
            self._flow.assess(failure.reason)

    def _situation_now(self) -> object:
        return self._flow.carriage, self._flow.watch.loss, self._fabric.topology.wiring

    def _is_due(self) -> bool:
        return self._flow.shortfall is not None and self._flow.stage in (
            FlowStage.UNPLACED,
            FlowStage.CARRYING,
        )

    def _is_outdated(self) -> bool:
        """If the flow or its hosts have changed since the round began, begin another."""
        flow = self._flow
        if (
            self._attempts
            and self._is_due()
            and self._form is flow.form
            and self._basis == (flow.endpoints.find_some()[0], flow.carriage)
        ):
            nodes = self._fabric.topology.network.node
            if all(
                node in nodes for node in (self._attempts[0].ends.source.node, *self._attempts[0].ends.nodes)
            ):
                return False
        self._attempts.clear()
        self.begin()
        return True

    def _plan(self, ends: Ends) -> Iterator[_Attempt]:
        topology, present, protect = self._fabric.topology, self._flow.carriage, self._flow.form.protect
        part = topology.part_of(ends.source.port.dpid)
        reachable = ends.only_at({end.node for end in ends.receivers if end.port.dpid in part})
        served = set(present.ends.nodes if present else ())
        if cut_off := [end for end in ends.receivers if end not in reachable.receivers]:
            self._first_reason = (
                self._first_reason or f"no path leads from {ends.source.node} to {cut_off[0].node}"
            )
        if (
            ends.source.node not in topology.network.node
            or not reachable.receivers
            or served - {*reachable.nodes}
        ):
            return
        watch = self._flow.watch
        is_sound = bool(present and (watch.is_radio_lossy or not watch.loss)) and all(
            hop.link in topology.network.link for hop in (present.route.hops if present else ())
        )
        if present and self._flow.must_leave:
            is_sound = is_sound and not topology.closed.objection(ends.source.node, Route(present.route.hops))
        lacking = [node for node in reachable.nodes if node not in served]
        is_graftable = is_sound and present and is_plain_tree(present.route) and not self._flow.drain
        grafts = bool(is_graftable and self._holder.choice.solver == DEFAULT_SOLVER)
        if lacking and grafts:
            yield _Attempt(reachable, grafts=True)
        if protect and reachable.nodes:
            yield _Attempt(reachable, protect=True, preempts=is_sound and not lacking)
        if lacking or not is_sound:
            yield _Attempt(reachable, preempts=True)
        beyond_drains = topology.closed.nodes | topology.closed.cut_off
        if not is_sound and set() < (spared := {*reachable.nodes} - beyond_drains) < {*reachable.nodes}:
            yield _Attempt(ends.only_at(spared))
        if len(lacking) > 1:
            start = self._rounds * _BRANCHES_PER_ROUND % len(lacking)
            for node in (lacking[start:] + lacking[:start])[:_BRANCHES_PER_ROUND]:
                yield _Attempt(ends.only_at({*served, node}), grafts=grafts)
        if lacking and not is_sound and (fewer := ends.only_at(served)).receivers:
            yield _Attempt(fewer)
        if self._suspected_until and not present:
            yield _Attempt(reachable, is_choosy=False)

    def _go_on(self, reason: str) -> None:
        self._first_reason = self._first_reason or reason
        self._attempts.popleft()
        self._ask()

    def _ask(self) -> None:
        if self._attempts:
            self._fabric.solving.ask(self._choice(), self)
        elif drain := self._flow.must_leave:
            self._flow.leave_drains(drain)
        else:
            self._make_do()

    def _choice(self) -> Choice:
        avoid = frozenset(self._suspected_until if self._attempts[0].is_choosy else ())
        return self._holder.choice._replace(avoid=avoid)

    def _make_do(self) -> None:
        """Nothing better fits. See to it that the flow does no worse than best effort would."""
        flow, topology, (ends, carriage) = self._flow, self._fabric.topology, self._basis
        flow.stop_mending()
        if ends and carriage:
            part = topology.part_of(ends.source.port.dpid)
            reachable = [end for end in ends.receivers if end.port.dpid in part]
            is_dead = flow.watch.loss and flow.watch.loss.hop.link not in topology.network.link
            if is_dead and len(reachable) == len(ends.receivers):
                flow.give_up(self._first_reason or "no route has room")
                return
            frames_per_s = 1e6 * flow.size.mbps / _RELAYED_FRAME_BITS
            is_light = frames_per_s <= _SHARE_OF_PORT_LIMIT * self._fabric.settings.port_packet_in_limit
            relayed = tuple(end for end in reachable if is_light and end not in carriage.ends.receivers)
            if relayed != carriage.relayed:
                with suppress(UninstallableError):
                    flow.take(carriage._replace(relayed=relayed))
        flow.assess(self._first_reason)
