"""The one record of pair routes. It keeps the switches, the running flows and the store in line with it."""

import json
from collections.abc import Mapping
from functools import partial
from itertools import islice

from pydantic import TypeAdapter, ValidationError

from controller.flows.dealing import Dealer
from controller.routing.context import Context
from controller.standing.planner import Planner
from controller.steering.following import Following
from controller.steering.forms import RouteOwner, RouteReport, RoutesReport, RouteState
from controller.store import Store, StoreError
from solvers.pair_routes import Pair, PairRoute, WeightedPath

Routes = Mapping[Pair, PairRoute]

_STORED = TypeAdapter(list[PairRoute])
_PERIOD_S = 0.1
_NOTICES = 5
_FINDING_S = 12.0  # For so long after the start, a stored route's links may simply not be found yet.
_UNWELL = RouteState.DEGRADED, RouteState.BROKEN


class PairRoutes:
    """``of`` has each owner's routes. No pair is in both, since a user's route displaces the loop's."""

    def __init__(self, context: Context, dealer: Dealer, standing: Planner, store: Store) -> None:
        self.context = context
        self.following = Following(context, dealer)
        self.of: dict[RouteOwner, Routes] = {owner: _load(store, owner) for owner in RouteOwner}
        self._dealer = dealer
        self._in_switches = standing.pairs
        self._store = store
        self._seen: object = None
        self._unwell: dict[Pair, str] = {}  # Those of the user's that the log has warned of, with its words.
        self._warns_from = context.timeline.now + _FINDING_S * bool(self.of[RouteOwner.USER])

    def start(self) -> None:
        self._in_switches.on_change = partial(setattr, self, "_seen", None)
        self._apply()
        self.context.timeline.every(_PERIOD_S, self._review)

    @property
    def all(self) -> Routes:
        return {**self.of[RouteOwner.ENGINEERING], **self.of[RouteOwner.USER]}

    @property
    def is_settled(self) -> bool:
        return self._in_switches.is_settled and self.following.is_settled

    def replace(self, owner: RouteOwner, routes: Routes) -> None:
        """Raises StoreError, and then changes nothing."""
        if routes != self.of[owner]:
            written = [route.written() for route in routes.values()]
            self._store.save_pair_routes(json.dumps(written, separators=(",", ":")), owner)
            self.of[owner] = routes
            self._apply()

    def switch_ready(self) -> None:
        """A route can be handed to the switches only once both of its own are known."""
        dpid, known = self.context.topology.dpid, self.context.topology.known.node
        self._in_switches.set(
            {
                (dpid(source), dpid(target)): tuple((path.links, path.weight) for path in paths)
                for (source, target), paths in self._dealer.routes.items()
                if source in known and target in known
            }
        )

    def report(self, *owners: RouteOwner) -> RoutesReport:
        routes = [
            RouteReport(**route.written(), owner=owner, state=state, reason=reason)
            for owner in owners
            for pair, route in self.of[owner].items()
            for state, reason in [self.state(pair)]
        ]
        return RoutesReport(routes=routes)

    def state(self, pair: Pair) -> tuple[RouteState, str | None]:
        """Return a route's state, and the reason if it is not all in force."""
        paths, usable = self._dealer.routes[pair], self._dealer.usable(pair)
        reason = next(filter(None, map(self._dealer.obstacle, paths))) if len(usable) < len(paths) else None
        if not usable:
            return RouteState.BROKEN, reason
        if self.is_missing_in_switches(pair):
            if not self._in_switches.is_settled:
                return RouteState.INSTALLING, None
            return RouteState.DEGRADED, "the switches have not taken its rules, so only exact flows follow it"
        return RouteState.DEGRADED if reason else RouteState.ACTIVE, reason

    def usable_paths(self, pair: Pair) -> tuple[WeightedPath, ...]:
        return self._dealer.usable(pair)

    def describe(self, pair: Pair) -> str:
        owner = RouteOwner.USER if pair in self.of[RouteOwner.USER] else RouteOwner.ENGINEERING
        state, reason = self.state(pair)
        route = f"the pair route {paths_in_words(self.of[owner][pair])} ({owner})"
        return f"unreserved traffic {in_words(pair)} has {route}, which is {state}" + f": {reason}" * bool(
            reason
        )

    def is_missing_in_switches(self, pair: Pair) -> bool:
        """Whether a path that could be used is not in force, where standing routes serve."""
        if not (usable := self._dealer.usable(pair)):
            return False
        ingress, egress = map(self.context.topology.dpid, pair)
        forwarding = self.context.forwarding
        if forwarding.is_reactive or not forwarding.areas.joins(ingress, egress):
            return False
        in_force = {links for links, _ in self._in_switches.paths_in_force((ingress, egress))}
        return any(path.links not in in_force for path in usable)

    def notices(self) -> list[str]:
        texts = list(islice(self._unwell.values(), _NOTICES))
        more = len(self._unwell) - len(texts)
        return texts + [f"{more} more pair routes are degraded or broken"] * bool(more)

    def _apply(self) -> None:
        users, loops = self.of[RouteOwner.USER], self.of[RouteOwner.ENGINEERING]
        self.of[RouteOwner.ENGINEERING] = {pair: route for pair, route in loops.items() if pair not in users}
        self._dealer.set({pair: route.paths for pair, route in self.all.items()}, binding=users)
        self.switch_ready()
        self._seen = None

    def _review(self) -> None:
        context, users = self.context, self.of[RouteOwner.USER]
        self._dealer.follow_links()
        situation = context.topology.wiring, context.forwarding.why_reactive
        if self._seen == situation or context.timeline.now < self._warns_from:
            return
        self._seen, before = situation, self._unwell
        self._unwell = {}
        for pair in users:
            state, reason = self.state(pair)
            fields = {"source": pair[0], "destination": pair[1]}
            if state in _UNWELL and reason:
                self._unwell[pair] = text = f"the pair route {in_words(pair)} is {state}: {reason}"
                if text != before.get(pair):
                    context.journal.warning(f"route.{state}", text, **fields, reason=reason)
            elif pair in before:
                context.journal.info("route.restored", f"the pair route {in_words(pair)} is whole", **fields)


def in_words(pair: Pair) -> str:
    return f"from {pair[0]} to {pair[1]}"


def paths_in_words(route: PairRoute) -> str:
    return " and ".join(" - ".join(path.nodes) for path in route.paths)


def _load(store: Store, owner: RouteOwner) -> Routes:
    try:
        return {route.pair: route for route in _STORED.validate_json(store.pair_routes(owner))}
    except ValidationError:
        raise StoreError(f"{store.path}: its pair routes are damaged; the file is left as it is") from None
