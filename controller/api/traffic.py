"""The measured traffic as the API shows it. A matrix may be large, so it is written with pauses."""

import json
from collections.abc import Callable
from datetime import UTC, datetime
from heapq import nlargest
from itertools import chain
from operator import itemgetter
from typing import Any

from pydantic import BaseModel, Field

from controller.api.listing import Pacing, json_list
from controller.core import Core
from controller.traffic.monitor import WINDOW_S, LinkTraffic
from controller.traffic.tally import KEPT_S, STEP_S
from topologies.errors import InputError
from topologies.forms import Form
from topologies.model import Link

_MOST_RATES = 5_000_000
_RATES_WITHOUT_PAUSE, _RATES_OF_A_LINK = 2000, 10
_DIGITS = 6  # A bit a second.


class TrafficQuery(Form):
    field_noun = "parameter"

    window_s: float = Field(WINDOW_S, ge=1, le=KEPT_S, description="Over how many of the last seconds.")
    top: int | None = Field(
        None, ge=1, description="List only so many pairs: the heaviest that have traffic."
    )


class HistoryQuery(Form):
    field_noun = "parameter"

    window_s: float = Field(KEPT_S, ge=1, le=KEPT_S, description="How far back to go, in seconds.")
    step_s: float = Field(STEP_S, ge=1, le=KEPT_S, description="The seconds that each step stands for.")


class PairView(BaseModel):
    source: str
    destination: str
    mbps: float = Field(description="As offered at the ingress, reserved or not.")
    reserved_mbps: float = Field(description="The part of that which reservations carry.")


class LinkTrafficView(BaseModel):
    """One direction of a link."""

    link: str
    source: str
    target: str
    mbps: float
    load: float = Field(description="`mbps` as a share of the capacity.")
    loss: float = Field(description="From 0 to 1, with the drops of its queue.")
    delay_ms: float = Field(description="With the wait in its queue.")


class TrafficView(BaseModel):
    window_s: float = Field(description="Less than was asked for, if the controller has not run that long.")
    measured_at: datetime
    pairs: list[PairView] = Field(description="Every two connected switches, in both directions.")
    links: list[LinkTrafficView]


class HistoryView(BaseModel):
    nodes: list[str]
    step_s: float
    measured_at: datetime = Field(description="When the last step ended.")
    matrices: list[list[list[float]]] = Field(
        description="In Mbit/s, oldest first, with a row for each source."
    )


class LinkHistoryView(BaseModel):
    source: str
    target: str
    capacity_mbps: float
    step_s: float
    measured_at: datetime = Field(description="When the last step ended.")
    mbps: list[tuple[float | None, float | None]] = Field(
        description="Oldest first: from `source`, and from `target`. Null where that switch was not read."
    )


def traffic_json(core: Core, query: TrafficQuery, pause: Callable[[], None], paced: Pacing) -> bytes:
    traffic, nodes = core.traffic, list(core.context.topology.network.node)

    def pairs_from(source: str) -> list[dict[str, Any]]:
        matrix = traffic.row(source, query.window_s)
        busy = {destination for part in vars(matrix).values() for _, destination in part}
        return [
            {
                "source": source,
                "destination": destination,
                "mbps": round(matrix.total((source, destination)), _DIGITS),
                "reserved_mbps": round(matrix.reserved.get((source, destination), 0), _DIGITS),
            }
            for destination in (sorted(busy) if query.top else nodes)
            if destination != source
        ]

    def rounded(link: LinkTraffic) -> list[dict[str, Any]]:
        return [
            {name: round(v, _DIGITS) if isinstance(v, float) else v for name, v in link._asdict().items()}
        ]

    head = {
        "window_s": round(min(query.window_s, core.timeline.now - traffic.began_at), 3),
        "measured_at": _date(core, core.timeline.now),
    }
    at_once = _RATES_WITHOUT_PAUSE / max(1, query.window_s / WINDOW_S)  # A longer window is more work.
    links = json_list(map(rounded, traffic.each_link(query.window_s)), pause, int(at_once / _RATES_OF_A_LINK))
    rows = map(pairs_from, paced(nodes))
    if query.top:
        pairs = json.dumps(nlargest(query.top, chain(*rows), key=itemgetter("mbps")))
    else:
        pairs = json_list(rows, pause, int(at_once / max(1, len(nodes))))
    return _with_lists(head, links=links, pairs=pairs)


def history_json(core: Core, query: HistoryQuery, pause: Callable[[], None]) -> bytes:
    traffic, topology, step_s = core.traffic, core.context.topology, query.step_s
    nodes = list(dict.fromkeys([*topology.described.node, *topology.known.node]))
    end, steps = _steps(core, query)
    if steps * len(nodes) ** 2 > _MOST_RATES:
        raise InputError(
            f"{steps} matrices of {len(nodes)} nodes are over {_MOST_RATES:,} rates; "
            "ask for a longer step_s or a shorter window_s"
        )

    def step(back: int) -> list[list[list[float]]]:
        matrix = traffic.matrix_between(end - back * step_s, end - (back - 1) * step_s)
        return [[[round(matrix.total((source, target)), _DIGITS) for target in nodes] for source in nodes]]

    head = {"nodes": nodes, "step_s": step_s, "measured_at": _date(core, end)}
    at_once = _RATES_WITHOUT_PAUSE // max(1, len(nodes) ** 2)
    return _with_lists(head, matrices=json_list(map(step, range(steps, 0, -1)), pause, at_once))


def link_history(core: Core, link: Link, query: HistoryQuery, paced: Pacing) -> LinkHistoryView:
    (end, steps), step_s = _steps(core, query), query.step_s

    def sent(sender: str, back: int) -> float | None:
        mbps = core.traffic.sent_between(link.id, sender, end - back * step_s, end - (back - 1) * step_s)
        return mbps and round(mbps, _DIGITS)

    return LinkHistoryView(
        source=link.source,
        target=link.target,
        capacity_mbps=link.capacity_mbps,
        step_s=step_s,
        measured_at=datetime.fromisoformat(_date(core, end)),
        mbps=[(sent(link.source, back), sent(link.target, back)) for back in paced(range(steps, 0, -1))],
    )


def _steps(core: Core, query: HistoryQuery) -> tuple[float, int]:
    """Return when the last step ends, and how many there are.

    Steps end at whole multiples of their length, as those that the controller keeps do.
    """
    end = core.timeline.now // query.step_s * query.step_s
    return end, int(max(0, min(query.window_s, end - core.traffic.began_at)) / query.step_s + 1e-9)


def _date(core: Core, time: float) -> str:
    unix_time = core.timeline.unix_time - (core.timeline.now - time)
    return datetime.fromtimestamp(unix_time, UTC).isoformat(timespec="milliseconds").replace("+00:00", "Z")


def _with_lists(head: dict[str, Any], **lists: str) -> bytes:
    """Return an object as JSON, with more fields that are JSON already."""
    fields = "".join(f', "{name}": {written}' for name, written in lists.items())
    return f"{json.dumps(head)[:-1]}{fields}}}".encode()
