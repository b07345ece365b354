"""The live plan, judged on the model."""

import random
from collections import Counter
from itertools import pairwise, product

import numpy as np
import pytest
from hypothesis import given, settings

import flowloom
from solvers.engineering.elastic import natural_demands
from solvers.engineering.linear import optimum
from solvers.engineering.live import plan_live
from solvers.engineering.methods import method_named
from solvers.engineering.model import Model
from solvers.service.engineering_protocol import EngineeringCall
from tests.solvers.cases import network_of, networks
from tests.solvers.engineering.cases import matrix_of, random_series, route, sndlib_matrices
from topologies.load import load_network
from topologies.node_link import to_node_link

# From a to d directly, or by b, or more slowly by c. From e, everything passes a.
KITE = Model(network_of("ad ab bd ac cd ea", links={"ac": {"delay_ms": 5}, "ea": {"capacity_mbps": 400}}))


def plan(model, *matrices, splittable=False, **fields):
    rates = np.reshape(matrices, (len(matrices), -1))
    traffic = [(*model.ends(p), rates[:, p].tolist(), splittable) for p in np.flatnonzero(rates.any(axis=0))]
    call = EngineeringCall(network=to_node_link(model.network), traffic=traffic, **fields)
    return plan_live(call, method_named(call.method))


def ways(reply):
    return sorted("".join(path.nodes) for route in reply.routes for path in route.paths)


def peak(model, reply, matrix):
    return model.read([route.model_dump() for route in reply.routes]).loads(matrix).max()


def test_one_pair_moves_to_the_fastest_way_that_relieves():
    reply = plan(KITE, matrix_of(KITE, ad=50, ed=45, bd=3, cd=1))
    assert (ways(reply), reply.moved) in ((["abd"], [("a", "d")]), (["eabd"], [("e", "d")]))
    assert (reply.before.link, reply.before.source, reply.before.load) == ("ad", "a", 0.95)
    assert reply.after.load <= 0.53


@pytest.mark.parametrize("fields", [{"threshold": 0.96}, {"may_move": False}])
def test_nothing_moves_below_the_threshold_or_without_leave(fields):
    assert plan(KITE, matrix_of(KITE, ad=50, ed=45), **fields).routes == []


def test_a_pair_is_split_only_if_it_may_be_and_no_single_path_will_do():
    matrix = matrix_of(KITE, ad=150)
    assert plan(KITE, matrix).routes == []
    reply = plan(KITE, matrix, splittable=True)
    assert (ways(reply), peak(KITE, reply, matrix) < 0.64) == (["abd", "acd", "ad"], True)
    assert len(ways(plan(KITE, matrix_of(KITE, ad=50, ed=45), splittable=True))) == 1


@pytest.mark.parametrize(
    "obstacle", [{"avoid": ["ab"]}, {"fixed_loads": [("bd", "b", 40)]}, {"fixed_routes": [route("ab")]}]
)
def test_it_plans_around_closed_links_reservations_and_users_routes(obstacle):
    matrix = matrix_of(KITE, ad=50, ed=45, ab=40 * ("fixed_routes" in obstacle))
    assert ways(plan(KITE, matrix, **obstacle)) in (["acd"], ["eacd"])


def test_a_users_route_stays_even_on_a_full_link():
    reply = plan(KITE, matrix_of(KITE, ad=50, ed=45), fixed_routes=[route("ad"), route("ead")])
    assert (reply.routes, reply.after.load) == ([], 0.95)


def test_a_full_link_that_nothing_can_relieve_hides_no_other():
    assert len(plan(KITE, matrix_of(KITE, ad=50, ed=45, ae=900)).moved) == 1


@pytest.mark.parametrize(("mbps", "is_kept"), [(45, True), (30, True), (25, False), (0, False)])
def test_a_route_is_given_up_only_well_below_the_threshold(mbps, is_kept):
    reply = plan(KITE, matrix_of(KITE, ad=30, ed=mbps), routes=[route("eacd")])
    assert (ways(reply), reply.moved, reply.given_up) == (
        ["eacd"] * is_kept,
        [],
        [("e", "d")] * (not is_kept),
    )


def test_a_route_stays_while_any_recent_matrix_needs_it():
    busy, calm = matrix_of(KITE, ad=50, ed=45), matrix_of(KITE, ad=5)
    assert ways(plan(KITE, busy, calm, calm, routes=[route("eacd")])) == ["eacd"]


def test_what_the_network_has_lost_is_passed_over():
    lost = {"routes": [route("eaxd"), route("xa")], "fixed_routes": [route("axd")]}
    reply = plan(KITE, matrix_of(KITE, ad=50, ed=45), fixed_loads=[("x", "a", 1)], **lost)
    assert (ways(reply), reply.given_up) == (["eabd"], [("x", "a")])


def test_pairs_that_a_switch_may_hash_onto_one_path_are_pinned_apart_and_stay_so():
    model = Model(network_of("ab bd ac cd ea", links={"ea": {"capacity_mbps": 400}}))
    matrix = matrix_of(model, ad=50, ed=50)
    assert plan(model, matrix, splittable=True).routes == []
    reply = plan(model, matrix)
    assert sorted(way[-2] for way in ways(reply)) == ["b", "c"]
    assert plan(model, matrix, routes=reply.routes).routes == reply.routes


@settings(max_examples=15)
@given(networks(max_nodes=5))
def test_a_few_pairs_are_placed_about_as_well_as_by_trying_everything(network):
    model = Model(network)
    pairs = model.pairs[:: max(1, len(model.pairs) // 3)][:3]
    matrix = np.zeros(len(model.nodes) ** 2)
    matrix[pairs] = [60, 50, 40][: len(pairs)]
    choices = product(*(model.best_paths(pair) for pair in pairs.tolist()))
    least = min(
        max(
            (sum(mbps for mbps, path in zip(matrix[pairs], paths, strict=True) if arc in path) / capacity)
            for arc, capacity in enumerate(model.capacity_mbps)
        )
        for paths in choices
    )
    assert peak(model, plan(model, matrix), matrix) <= max(0.7, 1.12 * least)


@pytest.mark.parametrize("number", range(4))
def test_measured_traffic_is_relieved_by_single_paths_and_then_left_alone(number):
    model, matrices = sndlib_matrices()
    matrix = matrices[number] * 0.8 / optimum(model, matrices[number]).loads(matrices[number]).max()
    reply = plan(model, matrix)
    assert {len(route.paths) for route in reply.routes} == {1}
    assert peak(model, reply, matrix) <= 0.9 < reply.before.load
    rng = np.random.default_rng(0)
    for _ in range(2):
        again = plan(model, *(matrix * rng.uniform(0.95, 1.05, (3, *matrix.shape))), routes=reply.routes)
        assert (again.moved, again.given_up) == ([], [])
    assert plan(model, matrix / 5, routes=reply.routes).routes == []


def test_without_a_threshold_the_live_plan_is_the_offline_one_and_then_stays():
    model = Model(load_network("nsfnet"))
    series = random_series(model, 4)
    reply, offline = (
        plan(model, *series, splittable=True, threshold=0),
        method_named("auto").plan(model, series),
    )
    live = model.read([route.model_dump() for route in reply.routes])
    assert (live.changed_pairs(offline), reply.after.load < 0.9 * reply.before.load) == (0, True)
    series *= np.random.default_rng(0).uniform(0.99, 1.01, series.shape)
    again = plan(model, *series, splittable=True, threshold=0, routes=reply.routes)
    assert (again.moved, again.given_up) == ([], [])


@pytest.mark.parametrize("threshold", [0, 0.7])
def test_a_series_is_judged_by_the_plans_that_the_controller_would_get(threshold):
    model, matrices = sndlib_matrices()
    series = np.array([m * 0.8 / optimum(model, m).loads(m).max() for m in matrices])
    judged = flowloom.evaluate(model.network, series, "auto", threshold=threshold)["methods"]["auto"]
    routes, peaks = [], []
    for step in range(1, len(series)):
        reply = plan(model, *series[:step], splittable=True, threshold=threshold, routes=routes)
        routes = reply.routes
        peaks.append(peak(model, reply, series[step]))
    assert judged["highest_load"][1:] == pytest.approx(peaks, rel=0.002)
    assert judged["routes_changed"][1] > 0


def test_without_a_threshold_it_still_plans_around_what_a_model_lacks():
    matrix, free = matrix_of(KITE, ad=20, ab=20), {"splittable": True, "threshold": 0}
    reply = plan(KITE, matrix, fixed_routes=[route("ab")], fixed_loads=[("ad", "a", 20)], **free)
    assert reply.after.load == pytest.approx(0.2, abs=0.01)
    assert {len(route.paths) for route in plan(KITE, matrix_of(KITE, ad=9, ed=8), threshold=0).routes} == {1}


def test_hederas_example():
    senders, receivers = zip(
        *map(tuple, ["01", "02", "03", "10", "10", "12", "20", "23", "31", "31"]), strict=True
    )
    demands = natural_demands(senders, receivers, np.full((2, 10), 6.0), np.full(10, np.inf))
    assert demands == pytest.approx([2, 2, 2, 2, 2, 2, 2, 4, 2, 2])


@pytest.mark.parametrize("seed", range(10))
def test_a_permutation_of_tcp_flows_gets_the_full_rate_of_a_fat_tree(seed):
    model, rng = Model(load_network("fattree:4")), random.Random(seed)
    hosts = [(node, n) for node in model.nodes if node.startswith("edge") for n in (1, 2)]
    ends = [(a, b) for a, b in zip(hosts, rng.sample(hosts, 16), strict=True) if a[0] != b[0]]
    standing = {route.pair: route.paths for route in model.standing.pair_routes()}
    paths = [model.numbered(rng.choice(standing[a[0], b[0]])) for a, b in ends]

    def replan():
        sharing, matrix, flows = Counter(arc for path in paths for arc in path), matrix_of(model), []
        for number, ((a, b), path) in enumerate(zip(ends, paths, strict=True)):
            mbps = 96 / max(sharing[arc] for arc in path)
            matrix.flat[[model.pair(a[0], b[0]), model.pair(b[0], a[0])]] += mbps, mbps / 40
            flow = {"id": str(number), "source": a[0], "destination": b[0], "mbps": mbps, "is_elastic": True}
            flows.append(flow | {"links": model.named(path).links, "sender": str(a), "receiver": str(b)})
        reply = plan(model, matrix, flows=flows)
        for number, links in reply.flows.items():
            (a, b), written = ends[int(number)], [{"links": links}]
            routing = model.read([{"source": a[0], "destination": b[0], "paths": written}])
            paths[int(number)] = routing.paths.arcs_of(0)
        return reply

    assert replan().flows
    assert max(Counter(arc for path in paths for arc in path).values()) == 1
    again = replan()
    assert (again.flows, again.routes) == ({}, [])


@pytest.mark.parametrize("method", ["ecmp", "optimum", "last-matrix", "standing"])
def test_any_method_plans_live_and_leaves_the_users_pairs_alone(method):
    (matrix,) = random_series(KITE)
    reply = plan(KITE, matrix, method=method, avoid=["ad"], fixed_routes=[route("acd")])
    pairs = [(route.source, route.destination) for route in reply.routes]
    assert (len(pairs), ("a", "d") in pairs, reply.moved) == (19 * (method != "standing"), False, pairs)
    assert not {("a", "d"), ("d", "a")} & {hop for way in ways(reply) for hop in pairwise(way)}
    assert plan(KITE, matrix, method=method, avoid=["ad"], routes=reply.routes).moved in ([], [("a", "d")])
