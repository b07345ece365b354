"""Moves heavy flows apart that share a full link. Nobody knew their weight when they were placed."""

from collections.abc import Iterable, Mapping, Sequence

from controller.flows.unicast import UnicastFlow
from controller.routing.context import Context
from controller.routing.solver_session import Failure
from controller.routing.wording import clauses, solved_by
from controller.switches.counter_reader import CounterReading, Subscriber
from controller.switches.messages import Query
from controller.switches.owner import Owner
from controller.switches.switch import Switch
from solvers.admission import Decision
from solvers.ledger import Kind, Resource, to_bits
from solvers.placement import Hop, Placement
from solvers.request import Request
from topologies.model import Arc

# As shares of a link's capacity.
_FULL, _ROOMY, _HEAVY = 0.8, 0.5, 0.02
_MOVES_AT_ONCE = 8
_PAUSE_S, _LONGEST_PAUSE_S = 0.45, 8.0  # Before a link is looked at again. It doubles while that is in vain.


class Spreading(Subscriber):
    """It needs standing routes, which carry a flow between its old route and its new one."""

    period_s = 0.25

    def __init__(self, context: Context) -> None:
        self._context = context
        self._pauses: dict[Arc, tuple[float, float]] = {}  # Until when, and for how long.
        self._octets: dict[Arc, tuple[float, dict[int, int]]] = {}  # When they were read, and by cookie.
        self._due: dict[Arc, None] = {}  # To be weighed when their switch has answered.

    def begin_round(self) -> Mapping[Switch, Sequence[Query]]:
        context, now = self._context, self._context.timeline.now
        arcs = () if context.forwarding.is_reactive else context.topology.network.arcs
        full = [arc for arc in arcs if _load(context, arc.link.id, arc.source) > _FULL]
        self._pauses = {arc: self._pauses[arc] for arc in full if arc in self._pauses}
        self._octets = {arc: self._octets[arc] for arc in full if arc in self._octets}
        self._due = {arc: None for arc in full if arc in self._due}
        for arc in full:
            until, pause_s = self._pauses.get(arc, (now, _PAUSE_S / 2))
            if (
                now >= until
                and context.topology.ledger.used(Resource(Kind.ROUTES, arc.link.id, arc.source)) > 1
            ):
                pause_s = min(_LONGEST_PAUSE_S, 2 * pause_s)
                self._pauses[arc] = now + pause_s, pause_s
                self._due[arc] = None
        return {context.switches[context.topology.dpid(arc.source)]: (Query.FLOWS,) for arc in self._due}

    def take(self, reading: CounterReading, *, is_last: bool) -> None:
        for arc in [arc for arc in self._due if arc.source == reading.switch.node]:
            del self._due[arc]
            self._weigh(arc, reading)

    def _weigh(self, arc: Arc, reading: CounterReading) -> None:
        now, port = reading.at, self._context.topology.port(arc.link.id, arc.source)
        then, before = self._octets.get(arc, (now, {}))
        counted, rates = {}, {}
        for cookie, (_, octets) in reading.rule_counts():
            entry = reading.switch.table.entries.get(cookie)
            if (
                entry
                and isinstance(flow := entry.owner, UnicastFlow)
                and port in (o.port for o in entry.treatment.outputs)
            ):
                since = then if cookie in before else flow.arrived_at
                counted[cookie], rates[flow] = (
                    octets,
                    8 * (octets - before.get(cookie, 0)) / max(0.1, now - since),
                )
        self._octets[arc] = now, counted
        heavy = [flow for flow, rate in rates.items() if rate > _HEAVY * to_bits(arc.link.capacity_mbps)]
        heavy.sort(key=rates.__getitem__, reverse=True)
        _Round(self._context, arc, heavy[1 : 1 + _MOVES_AT_ONCE]).ask()


class _Round:
    """Asks for one flow after the other, so that each sees where the last has gone."""

    def __init__(self, context: Context, full: Arc, flows: Iterable[UnicastFlow]) -> None:
        self.name = f"the flows on link {full.link.id}"
        self._context = context
        self._full = full
        self._flows = list(flows)

    def ask(self) -> None:
        self._flows = [flow for flow in self._flows if flow.may_move]
        if self._flows:
            self._context.solving.ask(self._flows[0].choice, self)

    def question(self) -> tuple[Owner, Request] | None:
        request = self._flows[0].request() if self._flows[0].may_move else None
        return None if request is None else (self._flows[0], request)

    def answer(self, request: Request, decision: Decision) -> None:
        flow = self._flows.pop(0)
        if isinstance(decision.outcome, Placement) and flow.may_move and flow.has_a_standing_route:
            self._move_if_better(flow, decision.outcome.routes[0].hops, decision.solve_ms)
        self.ask()

    def fail(self, failure: Failure) -> None:
        self._flows.clear()

    def _move_if_better(self, flow: UnicastFlow, hops: tuple[Hop, ...], solve_ms: float) -> None:
        """Until the new links are next measured, the flow is taken to fill them, as TCP will."""
        context, new = self._context, [hop for hop in hops if hop not in flow.hops]
        stays = any((hop.link, hop.source) == (self._full.link.id, self._full.source) for hop in hops)
        if stays or any(_load(context, hop.link, hop.source) > _ROOMY for hop in new):
            return
        if flow.move(hops):
            links = context.topology.network.link
            context.topology.ledger.overwrite(
                {Resource(Kind.MEASURED, h.link, h.source): to_bits(links[h.link].capacity_mbps) for h in new}
            )
            path = [hops[0].source, *(hop.target for hop in hops)]
            text = f"moved {flow.name} off the full link {self._full.link.id}: {' - '.join(path)}"
            text = clauses(text, solved_by(flow.choice.solver, solve_ms))
            context.journal.info("flow.moved", text, flow=flow.name, path=path)


def _load(context: Context, link: str, sender: str) -> float:
    measured = context.topology.ledger.used(Resource(Kind.MEASURED, link, sender))
    return measured / max(1, to_bits(context.topology.network.link[link].capacity_mbps))
