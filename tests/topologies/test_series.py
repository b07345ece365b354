"""Series of traffic matrices, in every form that is read, and the gravity model."""

import json
import re
import tracemalloc
from contextlib import suppress
from pathlib import Path

import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.shared_data import shared_data
from tests.topologies.samples import saved
from topologies.errors import InputError
from topologies.load import load_network
from topologies.series.load import load_series
from topologies.series.model import matrix_nodes
from topologies.series.saved import save_series

NETWORK = load_network(
    {
        "nodes": [{"id": "10", "hosts": [{"id": "pc"}]}, {"id": "0"}, {"id": "2"}],
        "links": [{"source": "0", "target": "10"}, {"source": "10", "target": "2"}],
    }
)
EXPECTED = [[[0, 7.5, 0], [0, 0, 3], [0, 0, 0]], [[0, 8, 0], [0, 0, 0], [1250, 0, 0]]]
OWN = (
    '{"format": "flowloom-traffic", "version": 1, "nodes": ["10", "2", "0"]}\n'
    '{"time": "2026-03-01T12:00:00.000+00:00", "mbps": [[0, 0, 0], [3, 0, 0], [0, 7.5, 0]]}\n'
    '{"time": "2026-03-01T12:00:10.000+00:00", "mbps": [[0, 0, 1250], [0, 0, 0], [0, 8, 0]]}\n'
)
FILES = {
    "lines.hist": "9 7.5 0 0 9 3 0 0 nan\n\n0 8 0 0 0 0 1.25e3 0 0 \n",
    "lines.csv": "Traffic in kbit/s;;\n0;7500,0;0;0;0;3000;0;0;0\n0;8000;0;0;0;0;1.250.000;0;0\n",
    "pandas.csv": "0,1,2,3,4,5,6,7,8\n0,7.5,0,0,0,3,0,0,0\n0,8,0,0,0,0,1250,0,0\n",
    "squares.txt": "# noon\n- 7.5 0\n0 - 3\n0 0 -\n\n# night\n0 8 0\n0 0 0\n1250 0 0\n",
    "long.csv": "time,source,destination,rate\n10,0,2,8\n10,pc,0,1.25 Gbps\n"
    "5,0,2,7.5\n5,2,10,1\n5, 2 ,10,2\n",
    "units.csv": "Week 9\nDate;Time;From;To;Demand\n;;;;kbit/s\n2026-03-01;12:00;0;2;7500,0\n"
    "2026-03-01;12:00;2;10;3000\n2026-03-02;12:00;0;2;8000\n2026-03-02;12:00;10;0;1.250.000\nTotal;;;;9\n",
    "unsorted.txt": "src dst gbps t\n0 2 .0075 noon\n0  2 .008 dusk\n2 10 .003 noon\n10 0 1.25 dusk",
    "lists.json": json.dumps(EXPECTED),
    "own.json": OWN,
}


def load(source, network=NETWORK, **options):
    notes = []
    return load_series(source, network, notes.append, **options), " ".join(notes)


def test_nodes_go_by_their_numbers_only_where_all_have_one():
    assert matrix_nodes(NETWORK) == ("0", "2", "10")
    assert matrix_nodes(load_network({"nodes": [{"id": n} for n in ("3", "a", "1")]})) == ("3", "a", "1")


@pytest.mark.parametrize("name", FILES)
@pytest.mark.parametrize(("encoding", "newline"), [("utf-8", "\n"), ("utf-8-sig", "\r"), ("utf-16", "\r\n")])
def test_every_form_gives_the_same_series(tmp_path, name, encoding, newline):
    np.testing.assert_allclose(load(saved(tmp_path, name, FILES[name], encoding, newline))[0], EXPECTED)


@pytest.mark.parametrize("name", ["day.jsonl", "day.csv", "day.npy"])
def test_what_is_saved_loads_again_without_a_note(tmp_path, name):
    save_series(tmp_path / name, EXPECTED, matrix_nodes(NETWORK), [0, 10])
    series, notes = load(tmp_path / name)
    assert (series.tolist(), notes) == (EXPECTED, "")


def test_version_1_is_written_as_it_is_read(tmp_path):
    steps = [json.loads(line)["mbps"] for line in OWN.splitlines()[1:]]
    save_series(tmp_path / "day", steps, ["10", "2", "0"], [1772366400, 1772366410])
    written = (tmp_path / "day").read_text()
    assert list(map(json.loads, written.splitlines())) == list(map(json.loads, OWN.splitlines()))


def test_a_folder_gives_its_matrices_in_the_order_of_their_numbers(tmp_path):
    totem = '<TrafficMatrixFile><IntraTM><src id="0"><dst id="2">8000</dst></src><src id="10">'
    saved(tmp_path, "tm10.xml", totem + '<dst id="0">1250000</dst></src></IntraTM></TrafficMatrixFile>')
    saved(tmp_path, "tm9.csv", ",10,2,Total\n2,3,0,3\n0,0,7.5,7.5\nTotal,3,7.5,10.5\n")
    saved(tmp_path, "README", "Measured in March.")
    series, notes = load(tmp_path)
    assert (series.tolist(), "ignored in the folder: README" in notes) == (EXPECTED, True)


def test_an_array_is_checked_scaled_and_left_as_it_was():
    given = np.array(EXPECTED) + np.eye(3)
    assert load(given, scale=2)[0].tolist() == (2 * np.array(EXPECTED)).tolist()
    assert given[0, 0].tolist() == [1, 7.5, 0]
    assert load(given[0])[0].tolist() == load(given.reshape(2, 9)[:1])[0].tolist() == EXPECTED[:1]
    for wrong, message in [
        (np.zeros((5, 4, 4)), "is 5 by 4 by 4, but a series on this network is steps by 3 by 3"),
        (-given, "step 0: the rate from 0 to 2 is negative"),
        (given * np.nan, "the rate from 0 to 2 is nan"),
        (np.zeros((0, 3, 3)), "holds no matrix"),
        ([[1], [1, 2]], "rows of different lengths"),
        (None, "should hold numbers"),
    ]:
        with pytest.raises(InputError, match=message):
            load(wrong)


def test_a_pickle_is_never_loaded(tmp_path):
    class Trap:
        def __reduce__(self):
            return Path.touch, (tmp_path / "ran",)

    np.save(tmp_path / "trap.npy", np.array([Trap()]))
    with pytest.raises(InputError, match="holds Python objects"):
        load(tmp_path / "trap.npy")
    assert not (tmp_path / "ran").exists()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("0 7 0 0 0 3 0 0 0\n\n0 8 0 0 0 4 0 0", "line 3: has 8 values, but the lines above have 9"),
        ("0 7 0 0 0 3 0 0", "line 1: has 8 values, but a matrix of the network's 3 nodes has 9"),
        ("0 7 0 0 0 3 0 0 0\n0 -8 0 0 0 4 0 0 0", "line 2: the rate -8 is negative"),
        ("0 7 0 0 0 3 0 0 0\n0 nan 0 0 0 4 0 0 0", "line 2: value 2, 'nan', is no rate"),
        ("#REF! 7 0 0 0 3 0 0 0\n0 8 0 0 0 4 0 0 0", "line 1: '#REF!' is no rate"),
        ("0 inf 0 0 0 3 0 0 0\n0 8 0 0 0 4 0 0 0", "line 1: 'inf' is no rate"),
        ("0 7 0\n0 0 3\n0 0 0\n0 8 0\n0 0 4", "line 5: the last matrix ends after 2 of its 3 rows"),
        ("0 2 5\n2 10 3\n10 0 4", "seems to list pairs of nodes without a header row"),
        ("time,src,dst,rate\n1,0,2,5\n1,2,0,-5", "line 3: the rate -5 is negative"),
        ("time,src,dst,rate\n1,0,2,5\n1,2,11,5", "line 3: unknown node '11'"),
        ("time,src,dst,rate\n1,0,2,1,5", "line 2: has more cells than the header"),
        ("time,src,dst,rate\n1,0,2,5\n,2,0,5", "line 3: the time is missing"),
        ("time,src,dst,rate\n1,0,2,5\n1.0,2,0,5", "two spellings of one time"),
        ("time,src,dst,traffic_bytes\n1,0,2,5", "seems to hold amounts, not rates"),
        ("time,src,dst,size\n1,0,2,5", "--field bandwidth=NAME"),
        ("hour,src,dst,rate\n1,0,2,5\n2,0,2,5", "--field time=NAME"),
        (OWN.replace('"version": 1', '"version": 2'), "line 1: version: 2 is newer"),
        (OWN[:-9], "line 3: .* cut short"),
        (OWN.replace("[3, 0, 0], ", ""), "line 2: needs mbps, with 3 rows"),
        ("Dear reader", "is no traffic that Flowloom reads"),
    ],
)
def test_a_mistake_is_named(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        load(saved(tmp_path, "traffic.txt", text))


@pytest.mark.parametrize("row", ["{},0,2,1\n", '"{}","0","2",1\n', "{}, 0, 2, 1\n"], ids=repr)
@pytest.mark.parametrize("odd", ["", "\n", "#7,0,2,5\n", '"# a\nb",0,2,5\n', "Total,,,9\n", "7,2,0,n/a\n"])
def test_an_odd_row_in_a_long_table_changes_neither_the_rates_nor_a_mistakes_line(tmp_path, row, odd):
    """It stands at the end of the first block of lines."""
    rows = [row.format(number // 3) for number in range(1500)]
    text = "".join(["time,src,dst,mbps\n", *rows[:399], odd, *rows[399:]])
    series, notes = load(saved(tmp_path, "traffic.csv", text))
    assert (series[:, 0, 1].tolist(), series.sum(), "and time: 1000" in notes) == ([3] * 500, 1500, True)
    with pytest.raises(InputError, match=f"line {len(text.splitlines()) + 1}: the rate -1 is negative"):
        load(saved(tmp_path, "traffic.csv", text + "9,0,2,-1\n"))


def test_a_row_without_a_rate_gets_a_note(tmp_path):
    for text in ("time,src,dst,mbps\n1,0,2,n/a\n1,2,0,4", "time;src;dst;mbps\n1;0;2;\n1;2;0;4"):
        series, notes = load(saved(tmp_path, "traffic.csv", text))
        assert (series.sum(), notes) == (4, "rows without a rate count as 0")


def test_a_unit_is_never_guessed_but_a_wild_one_is_warned_of(tmp_path):
    path = saved(tmp_path, "bits", "0 7e6 0 0 0 3e6 0 0 0")
    series, notes = load(path)
    assert (series.max(), "25,000 times what all links together carry" in notes) == (7e6, True)
    series, notes = load(path, fields={"bandwidth": ":bps"})
    assert (series.max(), "times" in notes) == (7, False)


@settings(max_examples=200)
@given(
    st.sampled_from(sorted(FILES)),
    st.integers(0, 300),
    st.integers(0, 8),
    st.text('-.,;"{[ \n09e', max_size=3),
)
def test_a_damaged_file_is_refused_or_gives_rates(tmp_path_factory, name, start, cut, patch):
    text = FILES[name]
    start %= len(text)
    with suppress(InputError):
        series, _ = load(
            saved(tmp_path_factory.getbasetemp(), name, text[:start] + patch + text[start + cut :])
        )
        assert series.shape[1:] == (3, 3)
        assert np.isfinite(series).all()
        assert series.min() >= 0


def test_a_long_series_takes_little_more_memory_than_its_array(tmp_path):
    network = load_network("grid:2x11")
    expected = load("gravity:400", network)[0]
    np.savetxt(tmp_path / "week", expected.reshape(400, -1))
    tracemalloc.start()
    try:
        series, _ = load(tmp_path / "week", network)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert np.array_equal(series, expected)
    assert peak < 1.1 * series.nbytes + 2**21


@pytest.mark.parametrize(("network", "file"), [("GEANT.json", "GEANT.hist"), ("Abilene", "AbileneTM")])
def test_the_public_series_load_as_numpy_reads_them(network, file):
    network, path = load_network(shared_data("series", network)), shared_data("series", file)
    size = len(network.nodes)
    expected = np.loadtxt(path).reshape(-1, size, size) * (1 - np.eye(size))
    assert matrix_nodes(network) == tuple(map(str, range(size)))
    assert np.array_equal(load(path, network)[0], expected)


def test_a_folder_of_sndlib_matrices(tmp_path):
    files = sorted(shared_data("sndlib").glob("demandMatrix-*"))
    for file in files:
        (tmp_path / file.name).symlink_to(file)
    totals = [sum(map(float, re.findall(r"<demandValue>(.*?)<", file.read_text()))) for file in files]
    assert load(tmp_path, load_network("abilene"))[0].sum(axis=(1, 2)) == pytest.approx(totals)


def test_gravity_is_seeded_and_a_longer_series_begins_alike():
    network = load_network("abilene")
    short, long, other = (load(name, network)[0] for name in ("gravity:20", "gravity", "gravity:20,seed=1"))
    assert long.shape == (288, 12, 12)
    assert np.array_equal(short, long[:20])
    assert not np.allclose(short, other)


def test_gravity_has_a_daily_cycle_and_bursts_and_fills_the_fullest_link_as_asked():
    network = load_network(
        {
            "nodes": [{"id": n} for n in range(8)],
            "links": nx.node_link_data(nx.path_graph(8), edges="links")["links"],
        }
    )
    calm, bursty = (load(f"gravity:2880,load=0.5,bursts={chance}", network)[0] for chance in (0, 0.01))
    day = calm.reshape(10, 288, 8, 8).mean(axis=0)
    fullest = np.max([day[:, :cut, cut:].sum(axis=(1, 2)) for cut in range(1, 8)], axis=0) / 100
    assert (fullest.min(), fullest.max()) == pytest.approx((0.2, 0.5), rel=0.2)
    jumps = [(series[1:, 0, 1] > 2 * series[:-1, 0, 1]).sum() for series in (calm, bursty)]
    assert (jumps[0], 10 < jumps[1] < 50) == (0, True)


def test_gravity_gives_traffic_only_to_switches_with_hosts():
    network = load_network("fattree:4,hosts=edge")
    (matrix,), _ = load("gravity:1", network)
    assert (np.count_nonzero(matrix), np.count_nonzero(matrix[12:, 12:])) == (56, 56)


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("gravity:0", "steps"),
        ("gravity,sed=1", "did you mean 'seed'"),
        ("gravity:99999999999", "the limit of"),
    ],
)
def test_a_wrong_option_of_gravity_is_named(name, message):
    with pytest.raises(InputError, match=message):
        load(name)
