import json

import pytest

from solvers.request import Flow, Request, TrafficClass
from solvers.request_files.load import read_requests
from tests.topologies.samples import FILES, loaded, saved
from topologies.errors import InputError
from topologies.load import load_network
from topologies.node_link import from_node_link

NAMES = ["a", "b", "Washington, DC", "New York", "New", "York", "Łódź", "NO"]
NETWORK = from_node_link({"nodes": [{"id": name} for name in NAMES]})
EXPECTED = [
    Request("r1", (Flow("a", ("Washington, DC", "b"), 1.5, 20), Flow("b", ("a",), 1200))),
    Request("2", (Flow("Łódź", ("NO",), 0, None, TrafficClass.BEST_EFFORT),)),
]
HEADER = "id,source,destinations,bandwidth_mbps,max_delay_ms,class\n"
# Files of format version 1. Every later release must read them.
CSV = HEADER + 'r1,a,"Washington, DC|b",1.5,20,qos\n2,Łódź,NO,0,,best-effort\nr1,b,a,1200,,\n'
JSON = """[
 {"id": "r1", "flows": [
  {"source": "a", "destinations": ["Washington, DC", "b"], "bandwidth_mbps": 1.5, "max_delay_ms": 20},
  {"source": "b", "destinations": ["a"], "bandwidth_mbps": 1200, "class": "qos"}]},
 {"id": 2, "flows": [{"source": "Łódź", "destinations": ["NO"], "bandwidth_mbps": 0, "class": "best-effort"}]}
]"""
YAML = """version: 1
requests:
- id: r1
  flows:
  - {source: a, destinations: ["Washington, DC", b], bandwidth_mbps: 1.5, max_delay_ms: 20}
  - {source: b, destinations: [a], bandwidth_mbps: 1200}
- id: 2
  flows: [{source: Łódź, destinations: [NO], bandwidth_mbps: 0, class: best-effort}]
"""
SPREADSHEET = """Demands, by source and class;;;;;;

 ID ;Source;Destinations;Bandwidth (Mbit/s);Max delay [ms];Class;Remark
;;;(Mbit/s);ms
r1; a ;Washington,\N{NO-BREAK SPACE}DC, b;1,5;20 ms;QoS;urgent
;;;;;;
# the return path
r1;b;a;1.200;n/a
2;Łódź;NO;0;;Best Effort;;
"""
PANDAS = (
    f",{HEADER}0,r1,a,\"['Washington, DC', 'b']\",1.5,20.0,qos\n"
    "1,r1,b,['a'],\"1,200\",,qos\n2,2,Łódź,['NO'],0.0,,best_effort\n"
)
SAME = {
    "r.csv": CSV,
    "r.json": JSON,
    "r.yaml": YAML,
    "versioned.json": f'{{"version": 1, "requests": {JSON}}}',
    "sheet.csv": SPREADSHEET,
    "sheet.tsv": SPREADSHEET.replace(";", "\t"),
    "pandas.csv": PANDAS,
}


def read(folder, name, text, encoding="utf-8", note=print):
    return read_requests(saved(folder, name, text, encoding, "\r\n"), NETWORK, None, note)


@pytest.mark.parametrize("name", SAME)
def test_every_spelling_gives_the_same_requests(tmp_path, name):
    for encoding in ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1250"):
        assert read(tmp_path, name, SAME[name], encoding) == EXPECTED, encoding
    assert read(tmp_path, "no-suffix", SAME[name]) == EXPECTED


def test_guesses_are_noted(tmp_path):
    notes = []
    text = "source;destination;bandwidth_mbps;remark\nŁódź;a;1,250;x\n"
    assert read(tmp_path, "r.csv", text, "cp1250", notes.append) == [
        Request("r1", (Flow("Łódź", ("a",), 1.25),))
    ]
    assert [note.split(";")[0] for note in notes] == [
        "not UTF-8, so read as cp1250",
        "columns ignored: remark",
        "commas in numbers, as in 1,250, are read as decimal commas",
    ]


@pytest.mark.parametrize(
    ("cell", "names"),
    [
        ("New York", ["New York"]),
        ("New;York", ["New", "York"]),
        ("New, York", ["New", "York"]),
        ("b NO", ["b", "NO"]),
        ("b,Washington, DC,NO", ["b", "Washington, DC", "NO"]),
        ("New York | b |", ["New York", "b"]),
        ("b\nNO", ["b", "NO"]),
    ],
)
def test_destinations_may_hold_commas_and_spaces(tmp_path, cell, names):
    (request,) = read(tmp_path, "r.csv", f'{HEADER}r,a,"{cell}",1\n')
    assert list(request.flows[0].destinations) == names


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("r.csv", CSV.replace("2,Łódź", "2,Łodź"), "line 3: unknown node 'Łodź'; did you mean 'Łódź'?"),
        (
            "r.csv",
            CSV.replace("DC", "DX"),
            "line 2: unknown node 'Washington, DX'; did you mean 'Washington, DC'?",
        ),
        ("r.csv", SPREADSHEET.replace("b;a", "b;A"), "line 8: unknown node 'A'; did you mean 'a'?"),
        ("r.csv", f"{HEADER}r,a,b New York,1", "line 2: destinations: is 'New' or 'New York' meant?"),
        (
            "r.csv",
            f'{HEADER}r,a,b,"1,250"',
            "line 2: bandwidth_mbps: '1,250' is ambiguous; write 1250 or 1.250",
        ),
        ("r.csv", "source;target;bandwidth_mbps\na;b;1.250", "line 2: bandwidth_mbps: '1.250' is ambiguous"),
        ("r.csv", f"{HEADER}r,a,b,1 apple", "line 2: bandwidth_mbps: should be a valid number"),
        ("r.csv", f"{HEADER}r,a,b,1,5,20,qos", "line 2: has more cells than the header"),
        ("r.csv", f"{HEADER}r,a,b", "line 2: bandwidth_mbps: is missing"),
        ("r.csv", f"{HEADER}r,a,a,1", "line 2: 'a' is both the source and a destination"),
        ("r.csv", f"{HEADER}r,a,b,1\n,b,a,1", "line 3: id is missing"),
        (
            "r.csv",
            CSV.replace("bandwidth_mbps", "bandwith_mbps"),
            "line 1: unknown column 'bandwith_mbps'; did you mean 'bandwidth_mbps'?",
        ),
        (
            "r.csv",
            CSV.replace("max_delay", "max_dealy"),
            "line 1: unknown column 'max_dealy_ms'; did you mean 'max_delay_ms'",
        ),
        ("r.csv", CSV.replace("class", "source"), "line 1: column 'source' is given twice"),
        ("r.csv", SPREADSHEET.replace("urgent", '"urgent'), "line 5: a quotation mark is never closed"),
        ("r.csv", "r,a,b,1", "found no header row"),
        (
            "r.json",
            JSON.replace('["a"]', '["aa"]'),
            "line 4: request 'r1': unknown node 'aa'; did you mean 'a'?",
        ),
        ("r.json", JSON.replace("1200", "-1"), "line 4: [0].flows[1].bandwidth_mbps: should be greater"),
        ("r.json", JSON.replace('"id": 2', '"id": "r1"'), "line 5: two requests have the id 'r1'"),
        ("r.json", f"// Mine\n{JSON}", "line 1, column 1: not JSON: Expecting value; JSON has no comments"),
        ("r.json", json.dumps({"nodes": []}), "holds a network, not requests"),
        ("r.yaml", YAML.replace("[NO]", "[N0]"), "line 8: request '2': unknown node 'N0'"),
        ("r.yaml", YAML.replace("version: 1", "version: 3"), "line 1: version: 3 is newer than this release"),
        ("r.gml", FILES["net.gml"], "holds no demands or terminals"),
        ("r.txt", FILES["net.txt"], "line 12: unknown node 'Köln'"),
    ],
    ids=lambda value: value[:24],
)
def test_a_mistake_is_named_with_its_file_and_line(tmp_path, name, text, message):
    with pytest.raises(InputError) as caught:
        read(tmp_path, name, text)
    assert f"{name}: {message}" in str(caught.value)


@pytest.mark.parametrize(
    ("name", "expected", "note_count"),
    [
        ("net.txt", Request("D1", (Flow("Köln", ("Trier",), 7.5),)), 2),
        ("net.xml", Request("D1", (Flow("Bonn", ("Köln",), 500),)), 0),
        ("net.stp", Request("terminals", (Flow("2", ("1", "3"), 1),)), 0),
    ],
)
def test_a_benchmark_file_is_its_own_requests(tmp_path, name, expected, note_count):
    network, notes = loaded(tmp_path, name), []
    assert read_requests(tmp_path / name, network, None, notes.append) == [expected]
    assert len(notes) == note_count


def test_a_built_in_sndlib_network_has_its_demands():
    requests = read_requests("sndlib:germany50", load_network("sndlib:germany50"), None, print)
    assert (len(requests), sum(request.flows[0].bandwidth_mbps for request in requests)) == (662, 2365)
