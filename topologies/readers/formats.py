"""Tells which format a file is in, and hands it to that format's reader."""

import re
from enum import Enum, auto

from topologies.documents import parse_json, parse_yaml
from topologies.errors import InputError
from topologies.readers.draft import Draft
from topologies.readers.gml import read_gml
from topologies.readers.graphml import read_graphml
from topologies.readers.sndlib_native import read_sndlib_native
from topologies.readers.sndlib_xml import read_sndlib_xml
from topologies.readers.steinlib import read_steinlib
from topologies.readers.xml_tree import parse_xml


class Format(Enum):
    JSON = auto()
    YAML = auto()
    CSV = auto()
    XML = auto()
    GML = auto()
    SNDLIB = auto()
    STEINLIB = auto()


_SUFFIXES = {
    Format.JSON: (".json",),
    Format.YAML: (".yaml", ".yml"),
    Format.CSV: (".csv", ".tsv"),
    Format.XML: (".xml", ".graphml"),
    Format.GML: (".gml",),
    Format.STEINLIB: (".stp", ".gr"),
}
_SIGNS = {
    Format.XML: r"\A\s*<",
    Format.JSON: r"\A\s*(\{|\[\s*[\[\]{])",
    Format.SNDLIB: r"^[ \t]*(\?SNDlib|(NODES|DEMANDS)[ \t]*\([ \t]*$)",
    Format.STEINLIB: r"^[ \t]*(33D32945|SECTION[ \t]+Graph)",
    Format.GML: r"^[ \t]*graph\s*\[",
    Format.YAML: r"^[ \t-]*(nodes|requests|flows):",
}


def detect_format(text: str, suffix: str) -> Format:
    """Go by the file name's ending, or else by the content. What has no other format's sign is a table."""
    if not text.strip():
        raise InputError("is empty")
    for kind, suffixes in _SUFFIXES.items():
        if suffix.lower() in suffixes:
            return kind
    for kind, sign in _SIGNS.items():
        if re.search(sign, text[: 2**16], re.IGNORECASE | re.MULTILINE):
            return kind
    return Format.CSV


def parse_file(text: str, kind: Format) -> object:
    """Return the plain value of a JSON or YAML file, or the Draft of a file in another tool's format."""
    readers = {
        Format.JSON: parse_json,
        Format.YAML: parse_yaml,
        Format.XML: _read_xml,
        Format.GML: read_gml,
        Format.SNDLIB: read_sndlib_native,
        Format.STEINLIB: read_steinlib,
    }
    if kind not in readers:
        raise InputError("not a network in JSON, YAML, GML, GraphML, SNDlib, SteinLib or PACE format")
    return readers[kind](text)


def _read_xml(text: str) -> Draft:
    root = parse_xml(text)
    if root.tag == "graphml":
        return read_graphml(root)
    if root.tag == "network":
        return read_sndlib_xml(root)
    raise InputError(
        f"line {root.line}: expected GraphML's <graphml> or SNDlib's <network>, not <{root.tag[:40]}>"
    )
