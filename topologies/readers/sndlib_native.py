"""SNDlib's native syntax: sections in brackets, with one item on each line."""

import re
from collections.abc import Iterator

from topologies.errors import InputError, unknown
from topologies.limits import MAX_FLOWS, MAX_LINKS, MAX_NODES, require_within
from topologies.readers.draft import Demand, Draft, read_number
from topologies.readers.sndlib import Instance, Site, Span

_SECTIONS = ("META", "NODES", "LINKS", "DEMANDS", "ADMISSIBLE_PATHS")
_TOKEN = re.compile(r"[()=]|[^\s()=]+")


def read_sndlib_native(text: str) -> Draft:
    instance = Instance()
    for section, words, line in _items(text):
        match section, words:
            case "META", [key, "=", unit] if key.lower() == "unit":
                instance.unit = unit
            case "NODES", _:
                instance.sites.append(_site(words, line))
                require_within(len(instance.sites), MAX_NODES, "nodes", line)
            case "LINKS", _:
                instance.spans.append(_span(words, line))
                require_within(len(instance.spans), MAX_LINKS, "links", line)
            case "DEMANDS", [name, "(", source, target, ")", _, value, longest]:
                instance.demands.append(
                    Demand(name, source, (target,), read_number(value, "a demand", line), line)
                )
                instance.limits_paths |= longest.upper() != "UNLIMITED"
                require_within(len(instance.demands), MAX_FLOWS, "demands", line)
            case "DEMANDS", _:
                raise InputError(
                    f"line {line}: a demand should read: ID ( SOURCE TARGET ) UNIT VALUE MAX_LENGTH"
                )
            case "ADMISSIBLE_PATHS", _:
                instance.limits_paths = True
    return instance.draft()


def _items(text: str) -> Iterator[tuple[str, list[str], int]]:
    """Yield the section, words and number of each line inside a section."""
    section, opened, depth = "", 0, 0
    for line, content in enumerate(text.split("\n"), 1):
        words = _TOKEN.findall(content.partition("#")[0])
        if not words or (depth == 0 and section == "" and words[1:2] != ["("]):
            continue
        if depth == 0:
            section, opened = words[0].upper(), line
            if section not in _SECTIONS:
                raise InputError(f"line {line}: {unknown('section', words[0], _SECTIONS)}")
            if words[1:] not in (["("], ["(", ")"]):
                raise InputError(f"line {line}: a section should start with '{section} (' alone on a line")
        elif words != [")"]:
            yield section, words, line
        depth += words.count("(") - words.count(")")
    if depth:
        raise InputError(f"line {opened}: section {section} is never closed; is the file cut short?")


def _site(words: list[str], line: int) -> Site:
    match words:
        case [name] | [name, "(", ")"]:
            return Site(line, name, None)
        case [name, "(", x, y, ")"]:
            return Site(
                line, name, (read_number(x.rstrip(","), "longitude", line), read_number(y, "latitude", line))
            )
    raise InputError(f"line {line}: a node should read: ID ( LONGITUDE LATITUDE )")


def _span(words: list[str], line: int) -> Span:
    match words:
        case [name, "(", source, target, ")", installed, _, cost, _, "(", *modules, ")"] if (
            len(modules) % 2 == 0
        ):
            return Span(
                line,
                name,
                source,
                target,
                read_number(installed, "capacity", line),
                [read_number(size, "a module's capacity", line) for size in modules[::2]],
                read_number(cost, "routing cost", line),
            )
    raise InputError(
        f"line {line}: a link should read: ID ( SOURCE TARGET ) CAPACITY COST ROUTING_COST SETUP_COST"
        " ( MODULE_CAPACITY MODULE_COST ... )"
    )
