"""Places, random waypoint and trace files."""

import math
from itertools import pairwise

import pytest

from tests.solvers.cases import network_of
from topologies.errors import InputError
from topologies.geography import distance_km
from topologies.load import load_network
from topologies.motion import Ground, random_waypoint
from topologies.traces import read_trace

GROUND = Ground(load_network("mesh20"))
HEADER = "time_s,node,east_m,north_m\n"


def trace(tmp_path, text):
    (tmp_path / "walk.csv").write_text(text)
    return read_trace(tmp_path / "walk.csv", GROUND, GROUND.places, print)


def test_places_are_metres_from_the_south_west_corner_at_any_latitude():
    positions = {"a": (10.75, 59.91), "b": (10.752, 59.911)}
    ground = Ground(network_of("ab", {node: {"pos": pos} for node, pos in positions.items()}))
    assert ground.places["a"] == (0, 0)
    assert math.hypot(*ground.places["b"]) == pytest.approx(1000 * distance_km(*positions.values()), rel=1e-3)
    assert ground.position(ground.places["b"]) == positions["b"]


def test_random_waypoint_keeps_to_its_speed_and_area_and_repeats_with_its_seed():
    def walk(seed):
        track = random_waypoint(GROUND, GROUND.places, 2, seed)["n1"]
        return [track.at(second) for second in range(2000)]

    places = walk(1)
    steps = [math.dist(*pair) for pair in pairwise(places)]
    assert (places[0], places) == (GROUND.places["n1"], walk(1))
    assert places != walk(2)
    assert max(steps) == pytest.approx(2) == sorted(steps)[100]
    assert all(0 <= east <= 315 and 0 <= north <= 232 for east, north in places)


@pytest.mark.parametrize(
    "text", [HEADER + "20,n3,0,10\n10,n3,17,24\n", "t;Node;x (km);y\n10;n3;0,017;24\n20;n3;0;10\n"]
)
def test_a_node_goes_straight_from_row_to_row_and_stays_at_the_last(tmp_path, text):
    track = trace(tmp_path, text)["n3"]
    places = [track.at(second) for second in (0, 5, 15, 99)]
    assert places == [pytest.approx(p, abs=0.01) for p in [(217, 24), (117, 24), (8.5, 17), (0, 10)]]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (HEADER, "walk.csv: has no rows"),
        ("time_s,node,east_m\n1,n1,2\n", "column .north_m. is missing$"),
        (HEADER + "1,n33,2,3\n", "line 2: unknown node 'n33'; did you mean 'n3'"),
        (HEADER + "-1,n1,2,3\n", "line 2: time_s"),
        (HEADER + "1,n1,far,3\n", "line 2.*far"),
        (HEADER + "1,n1,2,\n", "line 2: north_m: is missing"),
        (HEADER + "1,n1,2,3\n1,n1,2,4\n", "line 3: n1 is in two places at 1 s"),
    ],
)
def test_a_bad_trace_is_refused_with_its_cause(tmp_path, text, cause):
    with pytest.raises(InputError, match=cause):
        trace(tmp_path, text)


@pytest.mark.parametrize(
    ("links", "cause"), [({}, "no wireless links"), ({"ab": {"channel": "1"}}, "a needs a pos")]
)
def test_only_a_mesh_with_positions_moves(links, cause):
    with pytest.raises(InputError, match=cause):
        Ground(network_of("ab", links=links)).require_movable(["b"])
