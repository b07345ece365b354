"""Turns what a user gives as NETWORK, a built-in name or a file, into a network."""

import os
from dataclasses import replace
from pathlib import Path

from topologies.built_in import EXAMPLE_NAMES, built_in_network
from topologies.documents import lines_from
from topologies.errors import InputError, located, nearest, printable
from topologies.model import Network
from topologies.node_link import from_node_link
from topologies.readers.draft import Draft
from topologies.readers.formats import detect_format, parse_file
from topologies.text import read_text


def load_network(source: str | os.PathLike[str], encoding: str | None = None) -> Network:
    """Load a built-in network by name, or a file. A built-in name wins: write ``./goodnet`` for the file.

    ``encoding`` is the code page of a file that is not Unicode.
    """
    if isinstance(source, str) and (network := built_in_network(source)):
        return network
    path = Path(source)
    if not path.suffix and not os.path.lexists(path):
        guess = nearest(str(source), EXAMPLE_NAMES)
        raise InputError(f"{source}: no such file or built-in network; did you mean {guess!r}?")
    notes: list[str] = []
    text, name = read_text(path, encoding, note=notes.append), printable(path.stem)
    with located(path):
        content = parse_file(text, detect_format(text, path.suffix))
        if isinstance(content, Draft):
            network = content.network(name)
        else:
            with lines_from(text):
                network = from_node_link(content, name)
    return replace(network, notes=(*notes, *network.notes))
