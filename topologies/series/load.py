"""Turns what a user gives as TRAFFIC into a series. See docs/reference/formats.md."""

import io
import os
import re
from collections.abc import Iterable, Mapping
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from topologies.errors import InputError, listed, located
from topologies.fields import Choices, read_choices
from topologies.model import Network
from topologies.published import published_draft
from topologies.readers.draft import Draft
from topologies.readers.formats import Format, detect_format, open_file, parse_file, require_no_choices
from topologies.readers.sheets import sheet_named_by
from topologies.series.arrays import from_array, is_npy, read_npy
from topologies.series.bare import read_bare
from topologies.series.demands import matrix_of, with_node_ids
from topologies.series.gravity import named_gravity
from topologies.series.labelled import read_labelled
from topologies.series.long_table import MEANINGS, read_long_table
from topologies.series.model import Growing, Note, Places, Series
from topologies.series.saved import is_saved, read_saved
from topologies.text import natural_order, open_lines

TrafficSource = str | os.PathLike[str] | ArrayLike

_IMPLAUSIBLE = 100  # Times the capacity of all links.
_BESIDE_THE_DATA = re.compile(r"\.|readme|licen[cs]e|thumbs\.db|desktop\.ini", re.IGNORECASE)


def load_series(
    source: TrafficSource,
    network: Network,
    note: Note,
    *,
    scale: float = 1.0,
    fields: Mapping[str, str] | None = None,
    encoding: str | None = None,
) -> Series:
    """Return a new array with an empty diagonal. ``note`` is told, once each, what was dropped or guessed."""
    notes: dict[str, None] = {}
    reader = _Reader(network, read_choices(fields, MEANINGS), encoding, notes.setdefault)
    if isinstance(source, str | os.PathLike):
        name, series = os.fspath(source), reader.named(source)
    else:
        with located(name := "the traffic"):
            series = reader.in_chosen_unit(from_array(source, reader.places.nodes))
    if not len(series):
        raise InputError(f"{name}: holds no matrix")
    size = len(network.nodes)
    series[:, range(size), range(size)] = 0
    series *= scale
    room = sum(arc.link.capacity_mbps for arc in network.arcs)
    if room and (times := series.sum() / len(series) / room) > _IMPLAUSIBLE:
        notes.setdefault(
            f"the traffic is {times:,.0f} times what all links together carry; "
            "if it is not in Mbit/s, give a flag such as --field bandwidth=:bps, or a scale"
        )
    for text in notes:
        note(text)
    return series


class _Reader:
    def __init__(self, network: Network, choices: Choices, encoding: str | None, note: Note) -> None:
        self.places = Places(network)
        self._network, self._choices, self._encoding, self._note = network, choices, encoding, note

    def named(self, source: str | os.PathLike[str]) -> Series:
        """A name wins over a file of that name."""
        if isinstance(source, str):
            with located(source):
                if (made_up := named_gravity(source, self._network)) is not None:
                    require_no_choices(self._choices, "the gravity model")
                    return made_up
                if source.casefold().startswith("sndlib:"):
                    require_no_choices(self._choices, "SNDlib")
                    return self._step(published_draft("sndlib", source.partition(":")[2]))
        is_folder = os.access(source, os.F_OK) and Path(source).is_dir()
        return self._folder(Path(source)) if is_folder else self._file(os.fspath(source))

    def in_chosen_unit(self, series: Series) -> Series:
        if "bandwidth" in self._choices:
            series *= self._choices["bandwidth"].factor or 1.0
        return series

    def _folder(self, folder: Path) -> Series:
        """Its files follow one another by name, with the numbers in their names taken as numbers."""
        try:
            entries = sorted(folder.iterdir(), key=lambda path: natural_order(path.name))
        except OSError as error:
            raise InputError(f"{folder}: {error.strerror}") from None
        files = [path for path in entries if path.is_file() and not _BESIDE_THE_DATA.match(path.name)]
        if others := [path.name for path in entries if path not in files and path.name[0] != "."]:
            self._note(f"ignored in the folder: {listed(others, 10)}")
        found = Growing(len(self.places.nodes))
        for path in files:
            found.extend(self._file(str(path), among_others=len(files) > 1))
        return found.series()

    def _file(self, source: str, among_others: bool = False) -> Series:
        """The formats that hold many steps are read line by line, and so have no limit in bytes."""
        path = Path(source)
        if os.access(path, os.R_OK) and path.is_file() and not sheet_named_by(source):
            if is_npy(path):
                with located(path):
                    return self.in_chosen_unit(read_npy(path, self.places.nodes))
            with open_lines(path, self._encoding, self.places, self._note) as (head, lines):
                if (series := self._lines(head, lines, path.suffix)) is not None:
                    return series
        with open_file(source, self._encoding, self.places, self._note) as (_, text, kind):
            if (series := self._lines(text[: 2**16], io.StringIO(text), path.suffix)) is not None:
                return series
            if kind is Format.CSV:
                content: object = read_labelled(text, self.places, self._choices, self._note)
            else:
                content = parse_file(text, kind, self._choices)
            if isinstance(content, list):
                return self.in_chosen_unit(from_array(content, self.places.nodes))
            if not isinstance(content, Draft):
                raise InputError(
                    "is no traffic that Flowloom reads; a table needs the columns time, source, destination "
                    "and rate, a matrix on each line, or the network's nodes as its labels"
                )
            if content.links and (among_others or not content.demands):
                raise InputError("holds a network; NETWORK comes first, and a folder holds only matrices")
            return self._step(content)

    def _lines(self, head: str, lines: Iterable[str], suffix: str) -> Series | None:
        if is_saved(head):
            require_no_choices(self._choices, "Flowloom's format")
            return read_saved(lines, self.places)
        if detect_format(head, suffix) is not Format.CSV:
            return None
        series = read_long_table(head, lines, self.places, self._choices, self._note)
        return read_bare(head, lines, self.places, self._choices, self._note) if series is None else series

    def _step(self, draft: Draft) -> Series:
        for text in draft.demand_notes:
            self._note(text.partition(":")[0])  # Without its count, which differs from file to file.
        return matrix_of(with_node_ids(draft, self._network), self.places)[np.newaxis]
