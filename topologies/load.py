"""Turns what a user gives as NETWORK, a built-in name or a file, into a network."""

import os
from collections.abc import Callable
from pathlib import Path

from topologies.documents import parse_json
from topologies.errors import InputError, nearest
from topologies.fat_tree import fat_tree
from topologies.model import Network
from topologies.node_link import from_node_link
from topologies.published import abilene, from_topohub
from topologies.text import read_text

_BUILT_IN: dict[str, Callable[[], Network]] = {
    "goodnet": lambda: from_topohub("topozoo/Goodnet", "goodnet"),
    "sprint": lambda: from_topohub("topozoo/Sprint", "sprint"),
    "abilene": abilene,
    "nsfnet": lambda: from_topohub("sndlib/nobel-us", "nsfnet"),
}


def load_network(source: str | os.PathLike[str]) -> Network:
    """Load a built-in network by name, or a file. A built-in name wins: write ``./goodnet`` for the file."""
    if isinstance(source, str):
        if source.casefold() in _BUILT_IN:
            return _BUILT_IN[source.casefold()]()
        family, colon, size = source.partition(":")
        if colon and family.casefold() == "fattree":
            if not (size.isdecimal() and len(size) < 10):
                raise InputError(f"{source}: K must be a whole number, as in fattree:4")
            return fat_tree(int(size))
    path = Path(source)
    if not path.suffix and not os.path.lexists(path):
        guess = nearest(str(source), [*_BUILT_IN, "fattree:4"])
        raise InputError(f"{source}: no such file or built-in network; did you mean {guess!r}?")
    text = read_text(path)
    try:
        return from_node_link(parse_json(text), path.stem)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
