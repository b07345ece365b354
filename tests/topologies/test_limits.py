from itertools import combinations

import pytest

from tests.topologies.samples import GRAPHML, loaded
from topologies import cliques
from topologies.errors import InputError
from topologies.limits import MAX_FILE_BYTES
from topologies.load import load_network
from topologies.model import Link

ALIASES = "a0: &a0 [x]\n" + "".join(f"a{i + 1}: &a{i + 1} [{f'*a{i},' * 9}]\n" for i in range(12))
# The large ones are also malformed, so their messages show that they were refused before being parsed.
CASES = {
    "deep.json": ("[" * 70 + "]" * 70, "the limit is 64 levels"),
    "deep.yaml": ("[" * 100, "line 1: nested too deeply"),
    "deep.gml": ("graph [ " * 100_000, "line 1: nested too deeply"),
    "deep.xml": ("<a>" * 100_000, "line 1: nested too deeply"),
    "aliases.yaml": (ALIASES, "values, with aliases expanded"),
    "circular.yaml": ("nodes: &n [*n]", "names no finished anchor"),
    "entity.xml": ('<!DOCTYPE a [<!ENTITY e "x">]><a>&e;</a>', "declares an XML entity"),
    "defaults.xml": (
        f'<!DOCTYPE a [<!ATTLIST b c CDATA "{"x" * 10**5}">]><a>{"<b/>" * 10**4}</a>',
        "attributes",
    ),
    "huge.gr": ("SECTION Graph\nNodes 999999999999\nEND", "line 2: more than the limit of 100,000 nodes"),
    "elements.graphml": (f"<graphml>{'<a/>' * 5_000_001}", "the limit of 5,000,000 values"),
    "nodes.graphml": ("<node\n" * 100_001, "the limit of 100,000 nodes"),
    "links.json": ('{"src": ' * 500_001, "the limit of 500,000 links"),
    "links.csv": ('src,dst\n"' + "a,b\n" * 500_000 + "a,b", "the limit of 500,000 links"),
    "nodes.csv": (
        "src,dst\n" + "".join(f"a{i},b{i}\n" for i in range(60_000)) + '"',
        "line 50002: more than the limit of 100,000 nodes",
    ),
    "empty.gml": (" \n", "is empty"),
    "book.xlsx": ("PK\x03\x04", "is no workbook that can be read"),
    "prose.txt": ("Dear reader", "is no network that Flowloom reads"),
}


@pytest.mark.parametrize("name", CASES)
def test_what_is_beyond_a_limit_is_refused(tmp_path, name):
    text, message = CASES[name]
    with pytest.raises(InputError, match=message):
        loaded(tmp_path, name, text)


def test_a_huge_file_is_refused(tmp_path):
    with (tmp_path / "net.json").open("wb") as file:
        file.truncate(MAX_FILE_BYTES + 1)
    with pytest.raises(InputError, match="larger than the limit of 64 MiB"):
        load_network(tmp_path / "net.json")


def test_a_dtd_is_not_opened(tmp_path):
    (tmp_path / "broken.dtd").write_text("<<<")
    text = GRAPHML.replace("?>", f'?><!DOCTYPE graphml SYSTEM "{tmp_path}/broken.dtd">')
    assert loaded(tmp_path, "net.graphml", text) == loaded(tmp_path, "net.graphml")


def test_deriving_cliques_is_bounded(monkeypatch):
    monkeypatch.setattr(cliques, "MAX_CONFLICTS", 100)
    links = [Link(a + b, a, b, channel="1") for a, b in combinations("abcdefgh", 2)]
    with pytest.raises(InputError, match="list 'cliques' in the file"):
        cliques.derive_cliques(links)
