"""A fault stays with its cause."""

from controller.routing import compiler
from tests.controller.fakes.api import Verdict, api_client
from tests.controller.fakes.faults import failing_at_call
from tests.controller.fakes.modes import in_both_modes
from tests.controller.fakes.network import FakeNetwork, flow
from tests.controller.fakes.packets import udp_frame
from tests.solvers.cases import network_of

pytestmark = in_both_modes

LINE = network_of("ab bc")


def test_a_request_that_meets_a_bug_is_answered_and_those_beside_it_are_served(monkeypatch):
    rules = compiler._Compilation.rules
    monkeypatch.setattr(
        compiler._Compilation,
        "rules",
        lambda self: 1 / 0 if self._traffic.match.dst_port == 2 else rules(self),
    )
    net = FakeNetwork(LINE).started()
    net.expects_faults = True
    asked = [net.submit(flow(1, 3, port=port)) for port in (1, 2, 3)]
    net.run(1)
    assert [outcome.verdict for (outcome,) in asked] == [
        Verdict.ACCEPTED,
        Verdict.UNAVAILABLE,
        Verdict.ACCEPTED,
    ]
    net.assert_consistent()


def test_a_request_is_answered_even_if_its_answer_cannot_be_made(monkeypatch):
    net = FakeNetwork(LINE).started()
    net.expects_faults = True
    monkeypatch.setattr("controller.reservations.model.reservation.Reservation.report", lambda self: 1 / 0)
    status, answer = net.call("POST", "requests", {"flows": [flow(1, 3)]})
    assert (status, "internal error" in answer["error"], net.store.reservations()) == (503, True, [])
    net.assert_consistent()


def test_a_request_that_breaks_the_solver_service_spoils_no_other_of_its_batch():
    net = FakeNetwork(LINE).started()
    net.solve = lambda body: (500, b"{}") if b'"poison"' in body else net.ask_service(body)
    asked = [net.submit(flow(1, 3, port=port), id=id_) for port, id_ in enumerate(("x", "poison", "y"), 1)]
    net.run(1)
    assert [outcome.verdict for (outcome,) in asked] == [
        Verdict.ACCEPTED,
        Verdict.UNAVAILABLE,
        Verdict.ACCEPTED,
    ]


def test_a_frame_that_meets_a_bug_costs_no_other(monkeypatch):
    net, frames = FakeNetwork(LINE).started(), [udp_frame(1, 3, port) for port in (1, 2, 3)]
    net.expects_faults = True
    service_for = type(net.policy).service_for
    monkeypatch.setattr(
        type(net.policy),
        "service_for",
        lambda self, ip, *more: 1 / 0 if ip[4] == 2 else service_for(self, ip, *more),
    )
    for frame in frames:
        net.send(1, frame)
    net.run(1)
    assert (net.copies(frames[0]), net.copies(frames[2]), net.events("internal.error")) == ({3: 1}, {3: 1}, 1)


def test_healthz_fails_when_a_call_is_never_answered():
    net = FakeNetwork(LINE, solver_timeout_s=1).started()
    api = api_client(net)
    assert api.simulate_get("/healthz").status_code == 200
    net.submit(flow(1, 3))
    net.core.effects()  # Its call is lost.
    net.run(15)
    answer = api.simulate_get("/healthz")
    assert (answer.status_code, answer.json["status"]) == (503, "stuck")
    assert "neither been answered nor timed out" in answer.json["error"]


def test_a_request_that_does_not_fit_is_answered_wherever_a_bug_strikes():
    net, unanswered = FakeNetwork(network_of("ab")).started(), []
    net.expects_faults = True
    for call in range(60):
        answers = net.submit(flow(1, 2, mbps=101))
        with failing_at_call(call):
            net.run()
        net.run(0.2)
        unanswered += [] if answers else net.faults[-1:]
    assert unanswered == []
