"""An exact model accepts what the checker would pass, to the last bit per second, and nothing more."""

import random
from dataclasses import replace

import pytest

from solvers.checker import check
from solvers.ledger import Ledger, to_bits
from solvers.placement import Placement
from solvers.registry import create_solver
from solvers.request import Flow, Request, TrafficClass
from solvers.sequential import route_over
from tests.solvers.cases import every_plan, links_of, network_of, request_for, simple_paths, solve_all

LINKS = "ab ac bc bd cd"
SEEDS = range(40)


def accepts(name, request, network, **parameters):
    """Ask the solver directly, so that a placement that the checker refuses fails the test."""
    ledger = Ledger(network)
    outcome = create_solver(name, parameters).place(request, ledger)
    if isinstance(outcome, Placement):
        check(request, outcome, ledger)
    return isinstance(outcome, Placement)


def routes_for(network, flow):
    return [route_over(path, flow) for path in simple_paths(network, flow.source, flow.destinations[0])]


def can_be_placed(request, network):
    options = [(flow, routes_for(network, flow)) for flow in request.flows]
    return any(len(plan) == len(options) for plan in every_plan(Ledger(network), options))


def tight_case(seed, flow_count, wireless):
    """Draw a placement, and set every limit to what it needs. In half of the cases one is a hair less."""
    draw = random.Random(seed)
    fields = {link: {"delay_ms": draw.uniform(0.1, 40)} for link in LINKS.split()}
    for link in fields if wireless else ():
        fields[link] |= {"channel": link, "loss_percent": draw.choice([0, 0.01, 1, 7.3, 40])}
    network = network_of(LINKS, links=fields)
    scale = draw.choice([0.01, 1, 100, 10_000])
    flows = [Flow("a", ("d",), round(scale * draw.uniform(1, 9), 6)) for _ in range(flow_count)]
    routes = [draw.choice(routes_for(network, flow)) for flow in flows]
    bounds = [sum(network.link[hop.link].delay_ms for hop in route.hops) for route in routes]
    bits = dict.fromkeys(fields, 0)
    for flow, route in zip(flows, routes, strict=True):
        for hop in route.hops:
            bits[hop.link] += network.link[hop.link].with_retries(to_bits(flow.bandwidth_mbps))
    if seed % 4 == 1:
        bits[draw.choice(routes[0].hops).link] -= 1
    elif seed % 4 == 3:
        bounds[0] -= 1e-7
    for link, own in fields.items():
        own["capacity_mbps"] = bits[link] / 1e6
    channels = {link: {"capacity_mbps": fields[link].pop("capacity_mbps")} for link in fields if wireless}
    flows = [replace(flow, max_delay_ms=bound) for flow, bound in zip(flows, bounds, strict=True)]
    return Request("r", tuple(flows)), network_of(LINKS, links=fields, channels=channels)


@pytest.mark.parametrize(
    ("name", "parameters", "flow_count", "wireless"),
    [
        ("embed-ilp", {}, 3, True),
        ("embed-ilp", {}, 3, False),
        ("placement-ilp", {}, 3, False),
        ("unicast", {}, 3, False),
        ("active-links-ilp", {}, 3, False),
        ("pareto-exact", {"controllers": 0}, 1, False),
    ],
)
def test_exact_models_agree_with_brute_force_at_the_limits(name, parameters, flow_count, wireless):
    cases = [tight_case(seed, flow_count, wireless) for seed in SEEDS]
    expected = [can_be_placed(*case) for case in cases]
    assert [accepts(name, *case, **parameters) for case in cases] == expected
    assert set(expected) == {True, False}


def test_a_model_that_may_split_accepts_whatever_fits_whole():
    for request, network in (tight_case(seed, 2, wireless=True) for seed in SEEDS):
        third = max(flow.bandwidth_mbps for flow in request.flows) / 3
        assert accepts("embed-ilp-split", request, network, unit_mbps=third) >= can_be_placed(
            request, network
        )


@pytest.mark.parametrize("seed", range(12))
def test_a_split_fits_links_that_have_just_the_airtime_for_their_parts(seed):
    draw = random.Random(seed)
    bits, loss = draw.randrange(6_100_000, 6_900_000), [0, 1, 7.3][seed % 3]
    fields = {link: {"channel": link, "loss_percent": loss} for link in ("ab", "ab2")}
    radio = network_of("ab ab2", links=fields).links[0]
    request, parts = request_for("a", "b", bits / 1e6), draw.randint(1, 3)

    def network(lacking):
        needed = {"ab": bits * parts // 7, "ab2": bits * (7 - parts) // 7}
        sizes = {link: radio.with_retries(sent) - lacking * (link == "ab2") for link, sent in needed.items()}
        return network_of(
            "ab ab2", links=fields, channels={c: {"capacity_mbps": n / 1e6} for c, n in sizes.items()}
        )

    assert accepts("embed-ilp-split", request, network(lacking=0))
    assert not accepts("embed-ilp-split", request, network(lacking=1))


@pytest.mark.parametrize("name", ["embed-ilp", "embed-ilp-split"])
@pytest.mark.parametrize(("mbps", "fits"), [(95, True), (98, True), (98.1, False)])
def test_a_channel_that_loses_one_percent_carries_98_of_its_100(name, mbps, fits):
    """The fastest path, by c, would take the channel twice. So only the model can find the one that fits."""
    fields = {link: {"channel": "1", "loss_percent": 1} for link in ("ab", "ac", "cb")}
    fields["ab"]["delay_ms"] = 5
    assert accepts(name, request_for("a", "b", mbps), network_of("ab ac cb", links=fields)) == fits


@pytest.mark.parametrize(("lacking_bits", "links"), [(0, {"ab"}), (1, {"ab", "ab2"})])
def test_data_and_control_share_a_link_to_the_last_bit(lacking_bits, links):
    fields = {"ab": {"capacity_mbps": (91_700_001 - lacking_bits) / 1e6}, "ab2": {"capacity_mbps": 2}}
    ledger = Ledger(network_of("ab ab2", links=fields, controllers=["a"]))
    flow = Flow("a", ("b",), 90.000001, traffic_class=TrafficClass.BEST_EFFORT)
    [placed] = solve_all("pareto-exact", [flow], ledger)
    downlinks = {hop.link for path in placed.control_paths if not path.upstream for hop in path.hops}
    assert (placed.gap, links_of(placed) | downlinks) == (0, links)


@pytest.mark.parametrize("name", ["embed-ilp", "embed-ilp-split"])
def test_of_two_channels_the_ilp_takes_the_one_that_loses_slightly_less(name):
    for better, worse in (("ab", "ab2"), ("ab2", "ab")):
        fields = {better: {"channel": "1", "loss_percent": 1}, worse: {"channel": "6", "loss_percent": 3}}
        ledger = Ledger(network_of("ab ab2", links=fields))
        assert links_of(create_solver(name, {}).place(request_for("a", "b", 1), ledger)) == {better}
