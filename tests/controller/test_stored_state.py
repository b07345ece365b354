"""What a restart or a takeover must not forget."""

import pytest

from controller.standby.replica import Replica
from tests.controller.fakes.network import flow
from tests.controller.operations.steps import operated


def restarted(net):
    return net.restarted()


def taken_over(net):
    net.store = Replica(net.store.export(), lambda: None)
    return net.restarted()


@pytest.fixture(params=[restarted, taken_over])
def replaced(request):
    return request.param


@pytest.fixture
def net():
    net = operated("ab ac cb")
    net.store = Replica({}, lambda: None)
    return net.restarted()


@pytest.mark.parametrize(("count", "warm_ups"), [(99, 0), (100, 1)])
def test_the_solver_is_warmed_up_for_many_reservations(net, replaced, count, warm_ups):
    for port in range(1, count + 1):
        assert net.reserve(flow(1, 2, mbps=0.1, port=port)).report.accepted
    bodies = []
    net.solve = lambda body: bodies.append(body) or net.ask_service(body)
    replaced(net).run(2)
    assert bodies.count(b"{}") == warm_ups


def test_no_id_is_given_out_twice(net, replaced):
    assert [net.reserve(flow(1, 2, mbps=mbps, port=mbps)).report.id for mbps in (1, 999)] == ["r1", "r2"]
    assert net.call("POST", "drains", {"link": "ac"}).body["id"] == "d1"
    net.release("r1")
    net.call("DELETE", "drains/d1")
    assert replaced(net).reserve(flow(1, 2)).report.id == "r3"
    assert net.call("POST", "drains", {"link": "ac"}).body["id"] == "d2"


def test_nor_is_one_that_a_user_has_chosen(net, replaced):
    for port, id_ in enumerate(("r999999999", "r1000000000", f"r{'9' * 30}"), 1):
        assert net.reserve(flow(1, 2, port=port), id=id_).report.accepted
    net.release("r999999999")
    assert replaced(net).reserve(flow(1, 2, port=9)).report.id == "r1000000001"


def test_who_displaced_whom_is_kept_until_it_is_over(net, replaced):
    net.set_link("ac", up=False)
    net.reserve(flow(1, 2, mbps=60, port=1), id="low")
    net.reserve(flow(1, 2, mbps=60, port=2), id="top", priority=5, preempt=True)
    low = replaced(net).run(15).report("low")
    assert (net.report("top").preempted, low.preempted_by, low.state) == (["low"], "top", "broken")
    assert low.reason.startswith("displaced by top")
    net.release("top")
    assert net.run(3).report("low").state == "active"
    net.reserve(flow(1, 2, mbps=30, port=2), id="other")
    net.set_link("ab", up=False)
    assert replaced(net.run(1)).run(15).report("low").preempted_by is None


def test_pair_routes_are_replaced_as_a_whole_and_replicated():
    store, in_etcd = Replica({}, lambda: None), {}
    for routes in ('[{"source": "a"}]', '[{"source": "b"}]', "[]"):
        store.save_pair_routes(routes)
        in_etcd |= (changes := store.unkept())
        store.note_kept(changes)
        assert Replica({k: v for k, v in in_etcd.items() if v}, lambda: None).pair_routes() == routes


def test_the_schema_has_a_standbys_redirect_on_every_call_that_needs_the_leader(net):
    document = net.api.client.simulate_get("/openapi.json").json
    for path, item in document["paths"].items():
        for method in item.keys() - {"parameters"}:
            redirect = item[method]["responses"].get("307", {})
            assert ("Location" in redirect.get("headers", {})) == path.startswith("/v1/"), (method, path)
