"""Reads a trace: a table in which each row says where a node is at some time."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Annotated

from pydantic import Field

from topologies.errors import InputError, located
from topologies.fields import Meaning
from topologies.forms import Amount, Form, Name, validate
from topologies.motion import FARTHEST_M, Ground, Place, Track, Waypoint
from topologies.tables import find_header, read_table
from topologies.text import read_text
from topologies.units import SECONDS, Measure

_METRES = Measure("length", "m", lambda unit: {"m": 1.0, "km": 1000.0}.get(unit.casefold()))
_MEANINGS = (
    Meaning("time", "time_s", ("time", "t"), SECONDS),
    Meaning("node", "node"),
    Meaning("east", "east_m", ("east", "x"), _METRES),
    Meaning("north", "north_m", ("north", "y"), _METRES),
)
_Metres = Annotated[float, Field(ge=-FARTHEST_M, le=FARTHEST_M)]


class PlaceForm(Form):
    node: Name
    east_m: _Metres
    north_m: _Metres


class _RowForm(PlaceForm):
    time_s: Amount


def read_trace(
    path: Path, ground: Ground, starts: Mapping[str, Place], note: Callable[[str], None]
) -> dict[str, Track]:
    """A node without a row for the time 0 sets out from its place in ``starts``."""
    text = read_text(path, expected=starts, note=note)
    places: dict[str, dict[float, Place]] = {}
    with located(path):
        for line, values in read_table(
            text, find_header(text, _MEANINGS, {}), _MEANINGS, _MEANINGS, None, note
        ):
            with located(f"line {line}"):
                row = validate(_RowForm, values)
                if row.node not in places:
                    ground.require_movable([row.node])
                place = row.east_m, row.north_m
                if places.setdefault(row.node, {}).setdefault(row.time_s, place) != place:
                    raise InputError(f"{row.node} is in two places at {row.time_s:g} s")
        if not places:
            raise InputError("has no rows")
    return {
        node: Track(Waypoint(*pair) for pair in sorted({0.0: starts[node], **by_time}.items()))
        for node, by_time in places.items()
    }
