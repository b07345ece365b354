"""Changes a reservation in place: whole or not at all, and with its own bandwidth counted as free."""

from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from functools import partial

from controller.journal import INTERNAL_ERROR
from controller.reservations.carriage import total
from controller.reservations.constraints import check_avoided
from controller.reservations.endpoints import UnknownHostError
from controller.reservations.forms import ChangeForm
from controller.reservations.life_cycle import Stage
from controller.reservations.preemption import NOBODY, Preemption, Victims
from controller.reservations.registry import Reservations
from controller.reservations.reporting import summary
from controller.reservations.reservation import Outcome, Reservation, Verdict, choose_solver
from controller.reservations.stored import LastRoute, Terms
from controller.reservations.succession import Successor, predecessors, successor
from controller.reservations.trial import Trial, objection
from controller.routing.compiler import UninstallableError
from controller.routing.pruning import is_plain_tree
from controller.routing.solver_session import Failure
from controller.store import StoreError
from solvers.admission import Decision
from solvers.ledger import Kind, Usage
from solvers.placement import Placement, Rejection, Route
from solvers.registry import DEFAULT_SOLVER
from solvers.request import Request
from solvers.service.protocol import Job
from topologies.errors import InputError

_HOST_PATIENCE_S, _PATIENCE_S, _RETRY_S = 1.0, 15.0, 0.05
_ATTEMPTS = 5


class Change:
    """Routes stay as they are wherever they still serve, and trees are grafted on.

    If that does not fit, all flows are placed afresh; and failing that, lower reservations may give way.
    """

    def __init__(
        self,
        reservations: Reservations,
        held: Reservation,
        form: ChangeForm,
        reply: Callable[[Outcome], None],
    ) -> None:
        self._reservations = reservations
        self._fabric = reservations.fabric
        self._held = held
        self._form = form
        self._reply = reply
        self._asked_at = self._fabric.timeline.now
        self._attempts = 0
        self._legs: list[list[Successor]] = []
        self._kept: Usage = {}
        self._is_answered = self._is_in_force = False

    def begin(self) -> None:
        self._carefully(self._plan)

    @property
    def _parts(self) -> list[Successor]:
        return [leg for legs in self._legs for leg in legs]

    @property
    def _request(self) -> Request:
        return Request(self._held.id, tuple(leg.flow for leg in self._parts))

    # Finding routes.

    def _plan(self) -> None:
        held, waited_s = self._held, self._fabric.timeline.now - self._asked_at
        if held.stage is Stage.ENDED:
            self._answer(Verdict.REJECTED, "it is no longer held")
        elif not held.is_still or self._reservations.is_settling():
            self._put_off(waited_s < _PATIENCE_S, "it is still being placed or moved; try again")
        else:
            try:
                self._draw_up()
            except InputError as error:
                self._answer(Verdict.BAD_INPUT, str(error))
            except UnknownHostError as error:
                self._put_off(waited_s < _HOST_PATIENCE_S, str(error))

    def _draw_up(self) -> None:
        fabric, held, form = self._fabric, self._held, self._form
        self._former, self._former_legs, self._legs = held.terms, [*held.legs], []
        self._carriages = [part.carriage for part in held.parts]
        self._terms = Terms(form.applied_to(held.form), held.flows, held.terms.expires_at)
        if "duration_s" in form.model_fields_set:
            self._terms = self._terms.leased_from(fabric.timeline.unix_time)
        if form.flows in (None, held.form.flows, held.flows):
            self._commit(Placement(()), NOBODY)
            return
        flows = [flow for asked in self._terms.form.flows for flow in asked.one_way_flows()]
        pairs = predecessors(fabric, held, flows)
        for new, old in pairs.items():
            flows[new] = flows[new].model_copy(update={"group": held.flows[old].group})
        self._terms = self._terms._replace(flows=self._reservations.with_groups(flows))
        for place, flow in enumerate(self._terms.flows):
            parts = held.legs[pairs[place]] if place in pairs else held.new_parts(flow, [LastRoute()])
            self._legs.append([successor(fabric, held, part, flow) for part in parts])
        for leg in self._parts:
            check_avoided(fabric.topology, leg.terms.form, leg.ends)
        self._choice = choose_solver(fabric.settings, self._terms)
        self._place(is_sparing=True)

    def _place(self, *, is_sparing: bool) -> None:
        trial, id_ = Trial(self._fabric, self._fail), self._held.id
        trial.ledger.release(self._held.usage)
        parts, flows, kept = self._parts, [leg.flow for leg in self._parts], dict[int, Route]()
        growth = [leg.terms.size.mbps - leg.former.size.mbps for leg in parts]
        links = self._fabric.topology.network.link.keys() - self._fabric.topology.closed.links
        for place in sorted(range(len(parts)), key=growth.__getitem__) if is_sparing else ():
            flow, route = flows[place], parts[place].kept_route(links)
            if route and not trial.take(Job(Request(id_, (flow,))), Placement((route,))):
                kept[place] = route
            elif route and is_plain_tree(route) and self._choice.solver == DEFAULT_SOLVER:
                lacks_a_branch = {*flow.destinations} - {hop.target for hop in route.hops}
                flows[place] = replace(flow, keep=route.hops) if lacks_a_branch else flow
        others = tuple(flow for place, flow in enumerate(flows) if place not in kept)

        def placed(decisions: list[Decision]) -> None:
            outcome = decisions[0].outcome if decisions else Placement(())
            if isinstance(outcome, Placement):
                found = iter(outcome.routes)
                self._commit(Placement(tuple(kept.get(n) or next(found) for n in range(len(parts)))), NOBODY)
            elif kept or any(flow.keep for flow in flows):
                self._place(is_sparing=False)
            else:
                self._make_room(outcome.reason)

        trial.place_all(self._choice, [Job(Request(id_, others))] if others else [], placed)

    def _make_room(self, reason: str) -> None:
        def found(decision: Decision, victims: Victims) -> None:
            if isinstance(decision.outcome, Rejection):
                self._answer(Verdict.REJECTED, closed.beside(decision.outcome.reason))
            else:
                self._commit(decision.outcome, victims)

        held, form, closed = self._held, self._terms.form, self._fabric.topology.closed
        if form.preempt and held.lower_than(form.priority):
            preemption = Preemption(self._fabric, held, form.priority, self._request, held.parts, found)
            preemption.begin(self._choice, self._fail)
        else:
            self._answer(Verdict.REJECTED, closed.beside(reason))

    # Taking them.

    def _commit(self, placement: Placement, victims: Victims) -> None:
        held, is_tidy = self._held, self._fabric.bookings.is_tidy
        if reason := self._staleness(placement, victims):
            self._attempts += 1
            self._put_off(self._attempts < _ATTEMPTS, reason)
            return
        carriages = {
            leg.part: leg.carried_on(route, is_tidy=is_tidy(leg.part.owner))
            for leg, route in zip(self._parts, placement.routes, strict=True)
        }
        before = held.usage
        self._is_in_force = held.is_changing = True
        for leg in self._parts:
            leg.part.restate(leg.terms)
        held.restate(self._terms, [[leg.part for leg in legs] for legs in self._legs] or held.legs)
        try:
            held.carry(carriages, victims, self._tried)
        except UninstallableError as error:
            self._undo(str(error))
            self._answer(Verdict.REJECTED, str(error))
        else:
            self._keep_the_way_back(before)

    def _keep_the_way_back(self, before: Usage) -> None:
        """The bandwidth that it gives up stays booked until the change is final."""
        parts = {*self._held.parts, *(part for legs in self._former_legs for part in legs)}
        given_up = Counter(before) - total(part.usage for part in parts)
        self._kept = {r: amount for r, amount in given_up.items() if r.kind in (Kind.LINK, Kind.CLIQUE)}
        self._fabric.topology.ledger.book(self._kept)
        for leg in self._parts:
            leg.part.has_way_back = True

    def _staleness(self, placement: Placement, victims: Victims) -> str | None:
        held, topology = self._held, self._fabric.topology
        now = held.terms, held.legs, [part.carriage for part in held.parts]
        if (
            not held.is_still
            or now != (self._former, self._former_legs, self._carriages)
            or any(leg.terms.endpoints.find_some()[0] != leg.ends for leg in self._parts)
        ):
            return "it, or its hosts, kept changing meanwhile; try again"
        with topology.ledger.without(victims.usage) as ledger:
            return objection(ledger, topology.closed, self._request, placement, held.usage)

    def _tried(self, setback: str | None) -> None:
        self._fabric.timeline.after(0, partial(self._carefully, partial(self._conclude, setback)))

    def _conclude(self, setback: str | None) -> None:
        """Only now does the state file hear of it, so a crash until here leaves the former terms."""
        held = self._held
        if held.stage is Stage.ENDED or setback:
            reason = setback or "it was released"
            self._undo(reason)
            self._answer(Verdict.REJECTED, reason)
            return
        try:
            self._reservations.save(held, [part.last_route(part.carriage) for part in held.parts])
        except StoreError as error:
            self._fail(Failure(str(error)))
            return
        self._end_trial()
        text = f"changed {held.id}: {summary(self._fabric, held.parts)}"
        self._fabric.journal.info("reservation.changed", text, id=held.id)
        held.drop_former_flows(partial(self._answer, Verdict.ACCEPTED))
        held.follow_routers()

    def _undo(self, reason: str) -> None:
        held = self._held
        if not self._is_in_force:
            return
        try:
            if held.stage is not Stage.ENDED:
                for leg in self._parts:
                    leg.part.restate(leg.former)
                held.restate(self._former, self._former_legs)
                held.drop_former_flows()
                for leg in self._parts:
                    if leg.part in held.parts:
                        leg.part.fall_back(leg.carriage, reason)
        finally:
            self._end_trial()
        held.reassess()

    def _end_trial(self) -> None:
        self._is_in_force = self._held.is_changing = False
        self._fabric.topology.ledger.release(self._kept)
        for leg in self._parts:
            leg.part.has_way_back = False

    # Answering.

    def _put_off(self, is_patient: bool, reason: str) -> None:
        if is_patient:
            self._fabric.timeline.after(_RETRY_S, self.begin)
        else:
            self._answer(Verdict.REJECTED, reason)

    def _carefully(self, step: Callable[[], None]) -> None:
        self._fabric.journal.contain(self._held.id, step, partial(self._fail, Failure(INTERNAL_ERROR)))

    def _fail(self, failure: Failure) -> None:
        self._undo(failure.reason)
        self._answer(Verdict.BAD_INPUT if failure.bad_input else Verdict.UNAVAILABLE, failure.reason)

    def _answer(self, verdict: Verdict, reason: str | None = None) -> None:
        """A refusal comes with the reservation as it still is."""
        if not self._is_answered:
            report, id_ = self._held.report(), self._held.id
            if reason:
                report.reason = reason
                self._fabric.journal.info("reservation.unchanged", f"did not change {id_}: {reason}", id=id_)
            self._is_answered = True
            self._reply(Outcome(verdict, report))
