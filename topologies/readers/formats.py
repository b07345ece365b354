"""Tells which format a file is in, and hands it to that format's reader."""

import re
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from enum import Enum
from pathlib import Path

from topologies.documents import parse_json, parse_yaml
from topologies.errors import InputError, located
from topologies.fields import Choices
from topologies.readers import sizes
from topologies.readers.brite import read_brite
from topologies.readers.dot import read_dot
from topologies.readers.draft import Draft
from topologies.readers.gml import read_gml
from topologies.readers.graphml import read_graphml
from topologies.readers.repetita import read_repetita
from topologies.readers.sheets import read_sheet, sheet_named_by
from topologies.readers.sndlib_native import read_sndlib_native
from topologies.readers.sndlib_xml import read_sndlib_xml
from topologies.readers.steinlib import read_steinlib
from topologies.readers.totem import read_totem_domain, read_totem_matrix
from topologies.readers.unread import refuse_by_content, refuse_by_root, refuse_by_suffix
from topologies.readers.xml_tree import parse_xml
from topologies.text import read_text


class Format(Enum):
    JSON = "JSON"
    YAML = "YAML"
    CSV = "a table"
    XML = "XML"
    GML = "GML"
    DOT = "DOT"
    SNDLIB = "SNDlib's format"
    STEINLIB = "SteinLib's format"
    REPETITA = "REPETITA's format"
    BRITE = "BRITE's format"


_SUFFIXES = {
    Format.JSON: (".json", ".mn"),
    Format.YAML: (".yaml", ".yml"),
    Format.CSV: (".csv", ".tsv"),
    Format.XML: (".xml", ".graphml"),
    Format.GML: (".gml",),
    Format.DOT: (".dot", ".gv"),
    Format.STEINLIB: (".stp", ".gr"),
    Format.BRITE: (".brite",),
}
_SIGNS = {
    Format.XML: r"\A\s*<",
    Format.JSON: r"\A\s*(\{|\[\s*[\[\]{])",
    Format.SNDLIB: r"^[ \t]*(\?SNDlib|(NODES|DEMANDS)[ \t]*\([ \t]*$)",
    Format.STEINLIB: r"^[ \t]*(33D32945|SECTION[ \t]+Graph)",
    Format.REPETITA: r"\A\s*(NODES|DEMANDS)[ \t]+\d+\s*$",
    Format.BRITE: r"^[ \t]*(Topology|Nodes): *\( *\d",
    Format.DOT: r'^[ \t]*(strict[ \t]+)?(di)?graph\b[ \t]*("[^"\n]*"|\w+)?\s*\{',
    Format.GML: r"^[ \t]*graph\s*\[",
    Format.YAML: r"^[ \t-]*(nodes|requests|flows|links|edges):",
}


@contextmanager
def open_file(
    source: str, encoding: str | None, expected: Iterable[str], note: Callable[[str], None]
) -> Iterator[tuple[Path, str, Format]]:
    """Give a file's path, text and format. A sheet comes as a table. Errors in the block name the file."""
    if sheet := sheet_named_by(source):
        path, kind = sheet.path, Format.CSV
        with located(path):
            text = read_sheet(sheet, note)
    else:
        path = Path(source)
        text = read_text(path, encoding, expected, note)
        with located(path):
            kind = detect_format(text, path.suffix)
    with located(path):
        try:
            yield path, text, kind
        except MemoryError:
            raise InputError("is too large for this machine's free memory") from None


def detect_format(text: str, suffix: str) -> Format:
    """Go by the file name's ending, or else by the content. What has no other format's sign is a table."""
    if not text.strip():
        raise InputError("is empty")
    for kind, suffixes in _SUFFIXES.items():
        if suffix.lower() in suffixes:
            return kind
    refuse_by_content(text)
    for kind, sign in _SIGNS.items():
        if re.search(sign, text[: 2**16], re.IGNORECASE | re.MULTILINE):
            return kind
    refuse_by_suffix(suffix)
    return Format.CSV


def parse_file(text: str, kind: Format, choices: Choices) -> object:
    """Return the plain value of a JSON or YAML file, or the Draft of a file in another tool's format."""
    if kind in (Format.JSON, Format.YAML):
        sizes.require_small_document(text)
        return parse_json(text) if kind is Format.JSON else parse_yaml(text)
    with_fields = {Format.XML: _read_xml, Format.GML: read_gml, Format.DOT: read_dot}
    if kind in with_fields:
        return with_fields[kind](text, choices)
    require_no_choices(choices, kind.value)
    sizes.require_few_lines(text, sizes.MOST_LINES, "lines")
    return {
        Format.SNDLIB: read_sndlib_native,
        Format.STEINLIB: read_steinlib,
        Format.REPETITA: read_repetita,
        Format.BRITE: read_brite,
    }[kind](text)


def require_no_choices(choices: Choices, what: str) -> None:
    if flags := sorted(choices.keys() - {"source", "target"}):
        raise InputError(f"--field {flags[0]} is of no use, since {what} fixes its fields and units")


def _read_xml(text: str, choices: Choices) -> Draft:
    sizes.require_small_xml(text)
    root = parse_xml(text)
    if root.tag == "graphml":
        return read_graphml(root, choices)
    readers = {
        "network": read_sndlib_xml,
        "domain": read_totem_domain,
        "trafficmatrixfile": read_totem_matrix,
    }
    if root.tag not in readers:
        refuse_by_root(root.tag)
        raise InputError(
            f"line {root.line}: expected GraphML, SNDlib's or TOTEM's XML, not <{root.tag[:40]}>"
        )
    require_no_choices(choices, "this XML format")
    return readers[root.tag](root)
