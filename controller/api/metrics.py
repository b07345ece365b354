"""The controller's state for Prometheus. See docs/reference/api.md."""

from bisect import bisect_left
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import accumulate, product

from prometheus_client import Metric, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, HistogramMetricFamily
from prometheus_client.registry import Collector

from controller.api.listing import paced
from controller.api.turns import Turns
from controller.api.views import booked_airtime, switch_views
from controller.core import Core
from controller.journal import Fields
from controller.reservations.forms import ReservationState, TrafficReport
from controller.reservations.model.reporting import traffic_report
from solvers.ledger import Kind, Resource, to_bits

_BOUNDS_MS = (0.1, 0.25, 0.5, 1, 2.5, 5, 10, 25, 50, 100, 250, 500, 1000, 2500, 10_000, 60_000)
_SAMPLES_WITHOUT_PAUSE = 100
_LINES_OF_A_HEADING = 2
_ADMITTED_BY = {"reservation": ["reservation.admitted"], "best_effort": ["flow.routed", "flow.promoted"]}
_REJECTED_BY = {"reservation": ["reservation.rejected"], "best_effort": ["flow.unreachable", "flow.shared"]}
_PER_SWITCH = (
    (GaugeMetricFamily, "flow_entries", "flow_entries", "Entries in the flow table."),
    (GaugeMetricFamily, "flow_table_size", "flow_table", "Entries that the flow table can hold."),
    (GaugeMetricFamily, "group_entries", "group_entries", "Entries in the group table."),
    (GaugeMetricFamily, "group_table_size", "group_table", "Entries that the group table can hold."),
    (CounterMetricFamily, "evictions", "evictions", "Flows evicted to make room."),
    (CounterMetricFamily, "packet_ins", "packet_ins", "Packets sent to the controller, without LLDP."),
    (CounterMetricFamily, "switch_errors", "errors", "Rules and groups that the switch refused."),
)


class _Durations:
    """A histogram without the locks and the linear search of the library's own."""

    def __init__(self) -> None:
        self._counts = [0] * (len(_BOUNDS_MS) + 1)
        self._total_ms = 0.0

    def add(self, ms: object) -> None:
        if isinstance(ms, (float, int)):
            self._counts[bisect_left(_BOUNDS_MS, ms)] += 1
            self._total_ms += ms

    def enter_in(self, family: HistogramMetricFamily, kind: str) -> None:
        bounds = [*(str(ms / 1000) for ms in _BOUNDS_MS), "+Inf"]
        buckets = list(zip(bounds, accumulate(self._counts), strict=True))
        family.add_metric([kind], buckets, self._total_ms / 1000)


class _Admissions:
    def __init__(self) -> None:
        self.setup, self.solve = _Durations(), _Durations()

    def add(self, fields: Fields) -> None:
        self.setup.add(fields.get("setup_ms"))
        self.solve.add(fields.get("solve_ms"))


@dataclass(frozen=True)
class _OneFamily(Collector):
    family: Metric

    def collect(self) -> list[Metric]:
        return [self.family]


class Metrics:
    """A flow costs two histogram entries. All else is read at a scrape, in time that no flow adds to."""

    def __init__(self, core: Core, turns: Turns, now: Callable[[], float]) -> None:
        self._now = now
        self._core = core
        self._turns = turns
        self._admissions = {kind: _Admissions() for kind in _ADMITTED_BY}
        for kind, events in _ADMITTED_BY.items():
            for event in events:
                core.context.journal.follow(event, self._admissions[kind].add)

    def scrape(self, pause: Callable[[], None]) -> bytes:
        """But for the reservations', the values are of one moment. ``pause`` splits the slow work."""
        parts = []
        for family in [
            *self._decisions(),
            *self._totals(),
            *self._switches(),
            *self._links(),
        ]:
            if len(family.samples) > _SAMPLES_WITHOUT_PAUSE:
                pause()
            parts.append(generate_latest(_OneFamily(family)))
        return b"".join([*parts, *self._traffic(pause)])

    def _decisions(self) -> list[Metric]:
        counts, by = self._core.context.journal.counts, ["kind"]
        admitted = CounterMetricFamily("flowloom_admissions", "Routes that switches confirmed.", labels=by)
        rejected = CounterMetricFamily("flowloom_rejections", "Askers that got no route.", labels=by)
        setup = HistogramMetricFamily("flowloom_setup_seconds", "From arrival to confirmation.", labels=by)
        solve = HistogramMetricFamily("flowloom_solve_seconds", "The solver's part of a set-up.", labels=by)
        for kind, admissions in self._admissions.items():
            admitted.add_metric([kind], sum(counts[event] for event in _ADMITTED_BY[kind]))
            rejected.add_metric([kind], sum(counts[event] for event in _REJECTED_BY[kind]))
            admissions.setup.enter_in(setup, kind)
            admissions.solve.enter_in(solve, kind)
        fallbacks = CounterMetricFamily(
            "flowloom_solver_fallbacks",
            "Flows that a named solver did not route.",
            labels=["solver", "cause"],
        )
        for labels, times in self._core.context.fallbacks.counts.items():
            fallbacks.add_metric(labels, times)
        return [admitted, rejected, setup, solve, fallbacks]

    def _totals(self) -> Iterator[Metric]:
        core, network = self._core, self._core.context.topology.network
        turn = self._turns.longest(core.timeline.now)
        for name, text, value in (
            (
                "longest_turn_seconds",
                "The longest that the event loop was held in the last minute.",
                turn.seconds,
            ),
            ("longest_turn_cpu_seconds", "The most processor time that such a turn took.", turn.cpu_seconds),
            ("switches", "Switches in the network.", len(network.nodes)),
            ("links", "Links in the network, awake or asleep.", len(network.links)),
            ("links_asleep", "Links switched off to save energy.", core.power.count_asleep()),
            ("links_failed", "Links that went down and have not come back.", len(core.failed_links)),
            ("best_effort_flows", "Flows that came without a reservation.", len(core.flows.flows)),
            ("shared_routes", "Hosts whose new flows go unseen.", core.context.fallbacks.shared_routes),
            ("solver_up", "Whether the solver service answers.", not core.context.solving.trouble),
        ):
            yield GaugeMetricFamily(f"flowloom_{name}", text, value)
        held = Counter(reservation.state for reservation in core.reservations.by_id.values())
        reservations = GaugeMetricFamily("flowloom_reservations", "Reservations held.", labels=["state"])
        for state in ReservationState:
            if state is not ReservationState.REJECTED:
                reservations.add_metric([state.value], held[state])
        yield reservations

    def _switches(self) -> Iterator[Metric]:
        views = switch_views(self._core.context)
        for family_type, name, field, text in _PER_SWITCH:
            family = family_type(f"flowloom_{name}", text, labels=["node"])
            for view in views:
                if (value := getattr(view, field)) is not None:
                    family.add_metric([view.node], value)
            yield family

    def _links(self) -> list[Metric]:
        ledger, mbps = self._core.context.topology.ledger, self._core.traffic.link_mbps()
        capacity, booked, measured = (
            GaugeMetricFamily(
                f"flowloom_link_{name}_bits_per_second", "In one direction.", labels=["link", "sender"]
            )
            for name in ("capacity", "booked", "measured")
        )
        for link, sender, _ in ledger.network.arcs:
            capacity.add_metric([link.id, sender], to_bits(link.capacity_mbps))
            booked.add_metric([link.id, sender], ledger.used(Resource(Kind.LINK, link.id, sender)))
            measured.add_metric([link.id, sender], to_bits(mbps[link.id, sender]))
        airtime = GaugeMetricFamily(
            "flowloom_link_booked_airtime_ratio", "In a radio link's fullest clique.", labels=["link"]
        )
        for link in ledger.network.links:
            if link.channel is not None:
                airtime.add_metric([link.id], booked_airtime(ledger, link.id))
        delivery = GaugeMetricFamily(
            "flowloom_link_delivery_ratio", "Of a radio link's frames.", labels=["link", "sender"]
        )
        for link, sender, _ in ledger.network.arcs:
            if link.channel is not None:
                delivery.add_metric([link.id, sender], self._core.quality.delivery(link, sender))
        return [capacity, booked, measured, airtime, delivery]

    def _traffic(self, pause: Callable[[], None]) -> Iterator[bytes]:
        """Each family is written a slice at a time, under the heading of its first."""
        reports = [
            ([held.id, str(place)], traffic_report(legs))
            for held in paced(list(self._core.reservations.by_id.values()), pause, self._now)
            for place, legs in enumerate(held.legs if held.is_accepted else ())
        ]
        starts = range(0, len(reports) or 1, _SAMPLES_WITHOUT_PAUSE)
        counts = (field for field in TrafficReport.model_fields if field.endswith(("_packets", "_bytes")))
        for field, start in paced(product(counts, starts), pause, self._now):
            family = CounterMetricFamily(
                f"flowloom_reservation_{field}", "As the switches counted.", labels=["id", "flow"]
            )
            for labels, report in reports[start : start + _SAMPLES_WITHOUT_PAUSE]:
                family.add_metric(labels, getattr(report, field))
            text = generate_latest(_OneFamily(family))
            yield text.split(b"\n", _LINES_OF_A_HEADING)[-1] if start else text
