"""Requests as other tools keep them: matrices, sheets, and the field's names and units."""

import zipfile

import pytest

from solvers.request_files.load import read_requests
from tests.shared_data import shared_data, shared_table
from tests.topologies.samples import saved
from topologies.errors import InputError
from topologies.load import load_network
from topologies.node_link import from_node_link

HOSTS = {"a": ["pc", "printer"], "b": [], "c": ["server"]}
NETWORK = from_node_link({"nodes": [{"id": n, "hosts": [{"id": h} for h in HOSTS[n]]} for n in HOSTS]})
EXPECTED = [("a", "b", 1.125), ("c", "a", 2000)]
FILES = {
    "labelled.csv": "Traffic in kbit/s\nfrom/to;a;b;c\na;0;1125;\nb;-;0;0\nc;2000000;0;0\n",
    "reordered.csv": ",b,a\na,1.125,0\nc,0,2 Gbps\n",
    "bare.txt": "0 1.125 0\n0 0 0\n2e3 0 0\n",
    "names.csv": "start,end,demand\npc,b,1125 kbps\nserver,printer,250 MB/s\npc,printer,1\n",
    "flat.json": '[{"src": "a", "dst": "b", "bw": 1.125}, {"src": "c", "dst": "a", "bw": "2Gbps"}]',
    "net.demands": "DEMANDS 3\nlabel src dest bw\nx 0 1 1125\ny 1 0 0\nz 2 0 2000000\n",
    "totem.xml": '<TrafficMatrixFile><IntraTM ASID="1"><src id="a"><dst id="a">9</dst><dst id="b">1125</dst>'
    '</src><src id="c"><dst id="a">2000000</dst></src></IntraTM></TrafficMatrixFile>',
}
ROWS = [["src", "dst", "Demand (Mbps)"], *map(list, EXPECTED)]


def read(path, **options):
    notes = []
    flows = (request.flows[0] for request in read_requests(path, NETWORK, None, notes.append, **options))
    return [(flow.source, *flow.destinations, flow.bandwidth_mbps) for flow in flows], " ".join(notes)


def xlsx_parts(sheets):
    def cell(place, value):
        text = f'<c r="{place}" t="inlineStr"><is><t>{value}</t></is></c>'
        return text if isinstance(value, str) else f'<c r="{place}"><v>{value}</v></c>'

    def row(number, values):
        return f"<row>{''.join(cell(f'{x}{number}', v) for x, v in zip('ABC', values, strict=True))}</row>"

    kind = "http://schemas.openxmlformats.org/officeDocument/2006/relationships"
    names = "".join(f'<sheet name="{name}" r:id="{name}"/>' for name in sheets)
    files = "".join(
        f'<Relationship Id="{n}" Type="{kind}/worksheet" Target="worksheets/{n}.xml"/>' for n in sheets
    )
    yield (
        "_rels/.rels",
        (
            f'<Relationships><Relationship Id="b" Type="{kind}/officeDocument" Target="xl/workbook.xml"/>'
            "</Relationships>"
        ),
    )
    yield "xl/workbook.xml", f'<workbook xmlns:r="{kind}"><sheets>{names}</sheets></workbook>'
    yield "xl/_rels/workbook.xml.rels", f"<Relationships>{files}</Relationships>"
    for name, rows in sheets.items():
        data = "".join(row(*numbered) for numbered in enumerate(rows, 1))
        yield f"xl/worksheets/{name}.xml", f"<worksheet><sheetData>{data}</sheetData></worksheet>"


def ods_parts(sheets):
    def cell(value):
        kind = "string" if isinstance(value, str) else "float"
        stated = f'office:{"string-" * (kind == "string")}value="{value}"'
        return f'<table:table-cell office:value-type="{kind}" {stated}></table:table-cell>'

    def table(name):
        rows = "".join(f"<table:table-row>{''.join(map(cell, r))}</table:table-row>" for r in sheets[name])
        return f'<table:table table:name="{name}">{rows}</table:table>'

    yield "mimetype", "application/vnd.oasis.opendocument.spreadsheet"
    yield "META-INF/manifest.xml", "<manifest:manifest/>"
    yield "content.xml", f"<office:spreadsheet>{''.join(map(table, sheets))}</office:spreadsheet>"


@pytest.mark.parametrize("name", FILES)
def test_every_format_gives_the_same_flows(tmp_path, name):
    assert read(saved(tmp_path, name, FILES[name]))[0] == EXPECTED


@pytest.mark.parametrize(("name", "parts"), [("book.xlsx", xlsx_parts), ("book.ods", ods_parts)])
def test_a_workbook_gives_its_first_sheet_or_the_one_named(tmp_path, name, parts):
    with zipfile.ZipFile(tmp_path / name, "w") as book:
        for part in parts({"Day": ROWS, "Night": [["to", "a", "b"], ["a", 0, 7], ["b", 0, 0]]}):
            book.writestr(*part)
    flows, notes = read(tmp_path / name)
    assert (flows, "sheets ignored: Night" in notes) == (EXPECTED, True)
    assert read(f"{tmp_path / name}:Night")[0] == [("a", "b", 7)]


@pytest.mark.parametrize(
    ("name", "note"),
    [
        ("bare.txt", "the matrix is read in Mbit/s"),
        ("totem.xml", "kbps is assumed"),
        ("totem.xml", "from a node to itself: 1"),
        ("names.csv", "hosts of one switch need no link, and are left out: r3"),
    ],
)
def test_what_is_assumed_or_dropped_is_told(tmp_path, name, note):
    assert note in read(saved(tmp_path, name, FILES[name]))[1]


def test_any_field_and_unit_can_be_mapped(tmp_path):
    fields = {"source": "von", "target": "nach", "bandwidth": "Menge:Gbps"}
    assert read(saved(tmp_path, "r.csv", "von,nach,Menge\nc,a,2"), fields=fields)[0] == EXPECTED[1:]
    matrix = saved(tmp_path, "m.csv", ",a,b\na,0,1125\nb,0,0")
    assert read(matrix, fields={"bandwidth": ":kbps"})[0] == EXPECTED[:1]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("0 1\n1 0", "2 rows without labels, but the network has 3 nodes"),
        (",a,b,C\na,0,1,2", "unknown node 'C'; did you mean 'c'"),
        (",a,b\na,0,1\nb,1", "line 3: has 1 values for 2 columns"),
        (",a,b\na,0,1\nb,much,0", "line 3: 'much' is no rate"),
        (",a,b,c\na,0,#REF!,1", "line 2: '#REF!' is no rate"),
        (",A,B\nA,0,1", "unknown node 'A'; did you mean 'a'"),
        (",x,y\nx,0,1", "a matrix the network's nodes as its labels"),
        ("DEMANDS 1\nlabel src dest bw\nx 0 3 5", "line 3: unknown node 3"),
    ],
)
def test_a_mistake_is_named(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        read(saved(tmp_path, "demands.txt", text))


def test_repetita_instances_have_their_counts():
    for row in shared_table("repetita", "bounds.tsv")[:4]:
        network = load_network(shared_data("repetita", f"{row['name']}.graph"))
        path = shared_data("repetita", f"{row['name']}.demands")
        requests, zeros = read_requests(path, network, None, print), path.read_text().count(" 0\n")
        assert (len(network.nodes), len(requests) + zeros) == (int(row["nodes"]), int(row["demands"]))
