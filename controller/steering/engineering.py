"""The engineering loop: while a link is too full, it has the solver service plan pair routes."""

import math
from collections import Counter
from collections.abc import Collection, Sequence
from itertools import chain

from controller.flows.dealing import hops_of
from controller.flows.multicast import Multicast
from controller.flows.unicast import UnicastFlow
from controller.routing.phases import StartupPhase
from controller.routing.solver_engineering import TrafficPlan, plan_traffic
from controller.routing.solver_session import Failure
from controller.settings import OFF
from controller.steering.demand import Demand, Rates, demand_of, fixed_loads, held_back, ways_back
from controller.steering.forms import RouteOwner
from controller.steering.registry import PairRoutes, Routes, in_words, paths_in_words
from controller.steering.survey import Load, Survey, full_links, fullest
from controller.store import StoreError
from controller.traffic.monitor import TrafficMonitor
from solvers.method_registry import DEFAULT_METHOD
from solvers.pair_routes import Pair, PairRoute, PairRouteForm, PathForm, check_routes
from solvers.service.engineering_protocol import FullestLink
from topologies.errors import listed

_PERIOD_S, _PERIOD_PER_LINK_S = 0.25, 0.001
_SHORTEST_WINDOW_S, _WINDOW_S = 3.0, 8.0  # Counters lag, so rates over less than the first are no guide.
_PAUSE_S, _LONGEST_PAUSE_S = 1.0, 60.0
_LAG_S = 0.75  # From a link's counters showing some traffic, to the matrix having it.
_CONFIRMING_S, _JUDGING_S, _EMPTYING_S = 10.0, 2.0, 3.0
_STEP_S, _STEPS_FOR_GIVING_UP, _STEPS_FOR_A_USER = 5.0, 3, 12
_TIME_LIMIT_S, _OUR_TIME_LIMIT_S = 10.0, 60.0  # Ours bounds its own work, but a machine may be busy.
_REVIEW_ANYWAY_S = _DISTRUST_S = 300.0
_GAIN, _SURPRISE, _HOLDS_TCP_BACK = 0.02, 0.1, 0.8  # As shares of a link's capacity.


class Engineering:
    """The planner is asked again only while its answer could differ: until it has had a long enough look at
    the traffic and moves nothing, and then when the traffic or the network changes.

    Each plan is judged by the loads that follow. While plans bring nothing, the pause between them doubles.
    """

    def __init__(self, registry: PairRoutes, traffic: TrafficMonitor, multicast: Multicast) -> None:
        self._registry = registry
        self._context = context = registry.context
        self._timeline = context.timeline
        self._traffic = traffic
        self._multicast = multicast
        self._method = context.settings.engineering
        self._threshold = context.settings.engineering_threshold
        self._planned_for: Survey | None = None
        self._routed_for: Survey | None = None  # When the routes were last set, or found to be needed.
        self._held: set[UnicastFlow] = set()
        self._full_since: float | None = None
        self._is_content = False
        self._pause_s = _PAUSE_S
        self._next_plan_at = self._distrusts_hashing_until = -math.inf
        self._reviewed_at = self._changed_at = self._moved_at = context.timeline.now
        self._announced: str | None = None
        self._trouble: str | None = None
        self._is_loaded = self._method != DEFAULT_METHOD

    def start(self) -> None:
        self._timeline.start(self._run())

    @property
    def why_idle(self) -> str | None:
        if self._method == OFF:
            return "the option engineering is off"
        why_reactive = self._context.forwarding.why_reactive
        return why_reactive and f"it needs standing routes, and there are none: {why_reactive}"

    def notices(self) -> list[str]:
        return [self._trouble] if self._trouble else []

    @property
    def _routes(self) -> Routes:
        return self._registry.of[RouteOwner.ENGINEERING]

    async def _run(self) -> None:
        while True:
            try:
                await self._look()
            except Exception:
                self._context.journal.fault("traffic engineering")
                await self._timeline.sleep(_STEP_S)
            links = len(self._context.topology.links)
            await self._timeline.sleep(max(_PERIOD_S, _PERIOD_PER_LINK_S * links))

    async def _look(self) -> None:
        now = self._timeline.now
        self._announce()
        if self.why_idle:
            self._replace({})
        elif self._context.startup.phase is not StartupPhase.RUNNING:
            self._moved_at = now
        elif not self._is_loaded and self._context.solving.trouble is None and self._has_a_choice():
            await self._load_method()
        elif self._has_a_choice() and (full := set(full_links(self._context, self._threshold))):
            self._full_since = self._full_since or now
            await self._relieve(full, now - self._full_since)
        else:
            self._full_since, self._is_content, self._pause_s = None, False, _PAUSE_S
        if self._routes and now >= max(
            self._reviewed_at + _STEP_S, self._moved_at + _STEPS_FOR_GIVING_UP * _STEP_S
        ):
            await self._review()

    # When to plan.

    def _has_a_choice(self) -> bool:
        """In a tree, every pair has one path."""
        topology = self._context.topology
        return bool(topology.nodes) and len(topology.links) >= len(topology.part_of(min(topology.nodes)))

    async def _relieve(self, full: Collection[tuple[str, str]], full_for_s: float) -> None:
        """TCP flows that share a full link need no long look, since their rates say little anyway."""
        now = self._timeline.now
        if now < self._next_plan_at:
            return
        window_s = min(_WINDOW_S, max(_PAUSE_S, full_for_s - _LAG_S))
        survey = self._survey(_SHORTEST_WINDOW_S + _PAUSE_S if self._is_content else window_s)
        if self._is_content:
            self._next_plan_at = now + max(_PAUSE_S, self._traffic.period_s)
            if self._planned_for and not survey.is_like(self._planned_for):
                self._is_content, self._full_since, self._next_plan_at = False, now, now
        elif survey.matrix.unreserved and (window_s >= _SHORTEST_WINDOW_S or _collide(survey, full)):
            await self._plan_relief(survey)
        elif window_s >= _SHORTEST_WINDOW_S:
            self._next_plan_at = now + max(_PAUSE_S, self._traffic.period_s)

    async def _plan_relief(self, survey: Survey) -> None:
        asked_at = self._timeline.now
        plan, self._planned_for = await self._plan(survey, may_move=True), survey
        took_s = self._timeline.now - asked_at
        if plan is None:
            self._pause_s = min(_LONGEST_PAUSE_S, 2 * self._pause_s)
        elif plan.moved or plan.flows:
            await self._judge(survey.fullest, plan)
        elif not self._was_surprised(survey.fullest, plan.before) and survey.window_s >= _WINDOW_S:
            self._is_content = True
            text = f"found no routes that relieve {survey.fullest}"
            self._context.journal.info("engineering.unrelieved", text, **_fields("before", survey.fullest))
        is_early = survey.window_s < _SHORTEST_WINDOW_S and self._pause_s == _PAUSE_S
        self._next_plan_at = self._timeline.now + (0 if is_early else max(self._pause_s, took_s))

    async def _judge(self, before: Load, plan: TrafficPlan) -> None:
        await self._timeline.until(lambda: self._registry.is_settled, _CONFIRMING_S)
        await self._timeline.sleep(_JUDGING_S)
        expected = (plan.after.load if plan.after else 0) + 2 * _GAIN
        await self._timeline.until(  # A link stays full until its queue is empty.
            lambda: fullest(self._context, self._traffic).share <= expected, _EMPTYING_S, 2 * _PERIOD_S
        )
        after = fullest(self._context, self._traffic)
        # TCP fills the fullest link again, however well it has been spread.
        has_helped = (plan.flows and self._held) or after.share < max(before.share - _GAIN, self._threshold)
        self._pause_s = _PAUSE_S if has_helped else min(_LONGEST_PAUSE_S, 2 * self._pause_s)
        self._was_surprised(after, plan.after)
        text = f"after the moves the fullest is {after}; before them it was {before}"
        self._context.journal.info(
            "engineering.measured", text, **_fields("before", before), **_fields("after", after)
        )

    def _was_surprised(self, measured: Load, modelled: FullestLink | None) -> bool:
        """If a link is fuller than the model allows, the switches may not split traffic as they are told."""
        now = self._timeline.now
        if modelled and measured.share > modelled.load + _SURPRISE and now >= self._distrusts_hashing_until:
            self._distrusts_hashing_until = now + _DISTRUST_S
            return True
        return False

    async def _review(self) -> None:
        """Give up the routes that none of the last matrices needs. Those lag behind a change."""
        now, survey = self._timeline.now, self._survey(_STEP_S)
        self._reviewed_at = now
        is_due = now >= self._changed_at + _REVIEW_ANYWAY_S
        if is_due or self._routed_for is None or not survey.is_like(self._routed_for):
            self._changed_at = now
        if now <= self._changed_at + (_STEPS_FOR_GIVING_UP + 1) * _STEP_S:
            await self._plan(survey, may_move=False)

    def _survey(self, window_s: float) -> Survey:
        conditions = self._context.topology.wiring, self._registry.of[RouteOwner.USER]
        return Survey.take(self._context, self._traffic, window_s, conditions)

    # One plan.

    async def _load_method(self) -> None:
        """Loading takes a second, and far longer once the machine is busy with an overload."""
        self._is_loaded = True
        await plan_traffic(self._context, [], threshold=1, time_limit_s=_OUR_TIME_LIMIT_S)

    async def _plan(self, survey: Survey, *, may_move: bool) -> TrafficPlan | None:
        """Ask for a plan and put it in force. If there is none, the last routes stay."""
        context, is_ours = self._context, self._method == DEFAULT_METHOD
        users = self._registry.of[RouteOwner.USER]
        full = set(full_links(context, _HOLDS_TCP_BACK))
        self._held = held_back(survey.flows, full, self._held)
        demand = demand_of(
            self._history(survey, may_move),
            [each for each in survey.flows if is_ours or not each.flow.pair],
            {*users, *self._routes},
            self._held,
            trusts_hashing=self._timeline.now >= self._distrusts_hashing_until,
        )
        trees = chain.from_iterable(self._multicast.trees.values())
        plan = await plan_traffic(
            context,
            demand.traffic,
            routes=self._routes.values(),
            fixed_routes=users.values(),
            fixed_loads=fixed_loads(context, survey.flows, trees, survey.matrix.multicast),
            flows=[bundle.form for bundle in demand.bundles.values()],
            threshold=self._threshold,
            may_move=may_move,
            method=self._method,
            time_limit_s=_OUR_TIME_LIMIT_S if is_ours else _TIME_LIMIT_S,
        )
        if isinstance(plan, Failure):
            self._set_trouble(plan.reason)
        elif survey.conditions == (context.topology.wiring, self._registry.of[RouteOwner.USER]):
            if is_ours and may_move and not (plan.moved or plan.flows):
                self._set_trouble(None)
                for flow, hops in ways_back(survey.flows, full, survey.elastic):
                    if flow.pair not in users:
                        self._registry.following.move(flow, hops, "beside the data that it acknowledges")
                return plan  # One matrix is too little to give up routes by.
            if self._put_in_force(survey, demand, plan):
                self._routed_for = survey
                return plan
        return None

    def _history(self, survey: Survey, may_move: bool) -> Sequence[Rates]:
        if self._method != DEFAULT_METHOD:
            steps = _STEPS_FOR_A_USER
        elif may_move:  # Only matrices from the time that a link has been full are like the present one.
            full_for_s = self._timeline.now - (self._full_since or self._timeline.now)
            steps = min(_STEPS_FOR_GIVING_UP, int(full_for_s // _WINDOW_S))
            return [m.unreserved for m in (*self._traffic.matrices(steps, _WINDOW_S)[:-1], survey.matrix)]
        else:
            steps = _STEPS_FOR_GIVING_UP
        return [matrix.unreserved for matrix in (*self._traffic.matrices(steps, _STEP_S)[:-1], survey.matrix)]

    def _put_in_force(self, survey: Survey, demand: Demand, plan: TrafficPlan) -> bool:
        """While a switch is away, nothing is known of its traffic, so its routes stay."""
        nodes, before = self._context.topology.network.node, self._routes
        routes = {pair: route for pair, route in before.items() if not all(end in nodes for end in pair)}
        routes |= {route.pair: route for route in (*plan.routes, *self._routes_of_bundles(demand, plan))}
        if not self._replace(routes):
            return False
        why = f"off the full link {survey.fullest.link}"
        for id_, (pair, flows, _) in demand.bundles.items():
            path = plan.flows.get(id_)
            for flow in flows if path or before.get(pair) != routes.get(pair) else ():
                is_on_it = any(hop.link == survey.fullest.link for hop in flow.hops)
                reason = why if is_on_it else "to relieve a full link"
                self._registry.following.move(flow, hops_of(path) if path else flow.hops, reason)
        self._log(
            survey, plan, before, sum(demand.bundles[id_].pair not in demand.whole for id_ in plan.flows)
        )
        return True

    def _routes_of_bundles(self, demand: Demand, plan: TrafficPlan) -> list[PairRoute]:
        """A pair that was shown as its flows gets a route, so that its later flows go the same ways."""
        moved = {demand.bundles[id_].pair for id_ in plan.flows} & demand.whole
        paths: dict[Pair, list[PathForm]] = {pair: [] for pair in sorted(moved)}
        for id_, (pair, _, form) in demand.bundles.items():
            if pair in moved:
                links = list(plan.flows[id_].links) if id_ in plan.flows else form.links
                paths[pair].append(PathForm(links=links, weight=max(0.001, round(form.mbps, 3))))
        forms = (PairRouteForm(source=a, destination=b, paths=own) for (a, b), own in paths.items())
        return check_routes(self._context.topology.network, forms)

    def _replace(self, routes: Routes) -> bool:
        try:
            self._registry.replace(RouteOwner.ENGINEERING, routes)
        except StoreError as error:
            self._set_trouble(str(error))
            return False
        self._set_trouble(None)
        return True

    # The log.

    def _log(self, survey: Survey, plan: TrafficPlan, before: Routes, flows: int) -> None:
        journal, routes = self._context.journal, self._routes
        moved = [route for pair, route in routes.items() if route != before.get(pair)]
        if given_up := [pair for pair in before if pair not in routes]:
            text = f"gave up the pair routes {listed(map(in_words, given_up), 5)}, which are no longer needed"
            journal.info("engineering.released", text, pairs=given_up)
        if (moved or flows) and plan.after:
            self._moved_at, after = self._timeline.now, Load.expected(plan.after)
            what = [f"{r.source} > {r.destination} onto {paths_in_words(r)}" for r in moved[:3]]
            what += [f"{len(moved) - 3} more"] * (len(moved) > 3)
            what += [f"{flows} heavy flow{'s' * (flows > 1)}"] * bool(flows)
            text = (
                f"the fullest is {survey.fullest}, so moved {', '.join(what)}; the fullest should then be "
                f"{after}; method {self._method} took {plan.solve_ms:.0f} ms"
            )
            fields = _fields("before", survey.fullest) | _fields("after", after)
            journal.info("engineering.moved", text, pairs=[r.pair for r in moved], flows=flows, **fields)

    def _announce(self) -> None:
        if (why := self.why_idle) != self._announced:
            self._announced = why
            if why:
                self._context.journal.info(
                    "engineering.idle", f"traffic is not engineered: {why}", reason=why
                )
            else:
                self._context.journal.info("engineering.running", "traffic is engineered again")

    def _set_trouble(self, reason: str | None) -> None:
        before, self._trouble = self._trouble, reason and f"engineering keeps its last routes: {reason}"
        if self._trouble and self._trouble != before:
            self._context.journal.warning("engineering.failed", self._trouble, reason=reason)


def _collide(survey: Survey, full: Collection[tuple[str, str]]) -> bool:
    sharing = Counter((h.link, h.source) for each in survey.flows if each.is_elastic for h in each.flow.hops)
    return any(sharing[arc] > 1 for arc in full)


def _fields(name: str, load: Load) -> dict[str, object]:
    return {f"link_{name}": load.link, f"load_{name}": round(load.share, 3)}
