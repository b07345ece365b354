"""Random use and abuse of a running lab. The choices are seeded; their timing is not."""

import random
from collections import Counter, deque
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from itertools import count

from mininet_scripts.experiments.workload import drawn
from mininet_scripts.faults.network import cut_link, dead_controller, failed_switch, silent_link
from mininet_scripts.running.processes import SOLVER_SERVICE, kill_solver_service, processes
from mininet_scripts.system.programs import wait_for
from mininet_scripts.traffic.demands import Stream, as_flow

MOST_REQUESTS = 30
MOST_STREAMS = 10
MOST_FAULTS = 2


class Mayhem(ExitStack):
    """Leaving the ``with`` block mends every fault and ends every stream. Reservations stay."""

    def __init__(self, lab, seed):
        super().__init__()
        self.done = Counter()
        self.requests = {}
        self._lab = lab
        self._rng = random.Random(seed)
        self._numbers = count()
        self._streams = deque()
        self._faults = {}
        self.callback(self._calm_down)

    def step(self, may_kill):
        weights = {
            self.reserve: 10,
            self.release: 6,
            self.send_reserved: 4,
            self.send_unannounced: 10,
            self.cut_link: 1,
            self.silence_link: 0.5,
            self.fail_switch: 0.5,
            self.mend: 2,
            self.wipe_table: 0.5,
            self.replan: 0.3,
            self.change: 3,
            self.drain: 0.7,
            self.trace: 1,
            self.lease: 1,
            self.kill_solver_service: 0.3 * may_kill,
            self.kill_controller: 0.2 * may_kill,
        }
        (action,) = self._rng.choices(list(weights), list(weights.values()))
        self.do(action)

    def do(self, action):
        action()
        self.done[action.__name__] += 1

    def reserve(self):
        if len(self.requests) == MOST_REQUESTS:
            self.release()
        demand = self._demand()
        demand = replace(demand, protect=not demand.group and self._rng.random() < 0.4)
        body = {"id": f"r{demand.port}", "flows": [as_flow(self._lab, demand)]}
        body |= {"priority": self._rng.randrange(3), "preempt": self._rng.random() < 0.5}
        reply = self._lab.api.call("POST", "/v1/requests", body)
        assert reply.status in (201, 409), reply.body
        if reply.status == 201:
            self.requests[f"r{demand.port}"] = demand
            self.done["admitted"] += 1

    def release(self):
        if self.requests:
            request_id = self._rng.choice(list(self.requests))
            release(self._lab, request_id)
            del self.requests[request_id]

    def change(self):
        if self.requests:
            request_id, demand = self._rng.choice(list(self.requests.items()))
            flow = as_flow(self._lab, demand) | {"bandwidth_mbps": self._rng.choice([0.3, 1, 5])}
            flow["protect"] = not demand.group and self._rng.random() < 0.4
            reply = self._lab.api.call("PATCH", f"/v1/requests/{request_id}", {"flows": [flow]})
            assert reply.status in (200, 409), reply.body
            self.done["changed"] += reply.status == 200

    def lease(self):
        body = {"flows": [as_flow(self._lab, self._demand())], "duration_s": self._rng.uniform(0.1, 2)}
        reply = self._lab.api.call("POST", "/v1/requests", body)
        assert reply.status in (201, 409), reply.body

    def drain(self):
        self._break(_drained, self._rng.choice(self._lab.plan.network.links).id)

    def trace(self):
        flow = as_flow(self._lab, self._demand())
        reply = self._lab.api.call(
            "POST", "/v1/trace", {"source": flow["source"], "destination": flow["destinations"][0]}
        )
        assert reply.status == 200 or "no host is known" in reply.body["error"], reply.body

    def send_reserved(self):
        sending = {stream.demand for stream in self._streams}
        if idle := [demand for demand in self.requests.values() if demand not in sending]:
            self._send(self._rng.choice(idle))

    def send_unannounced(self):
        self._send(self._demand())

    def cut_link(self):
        self._break(cut_link, self._rng.choice(self._lab.plan.network.links).id)

    def silence_link(self):
        self._break(silent_link, self._rng.choice(self._lab.plan.network.links).id)

    def fail_switch(self):
        self._break(failed_switch, self._rng.choice(self._lab.hosts))

    def mend(self):
        if self._faults:
            self._faults.pop(next(iter(self._faults))).close()

    def wipe_table(self):
        command = self._rng.choice(["del-flows", "del-groups", "del-meters"])
        self._lab.run("ovs-ofctl", "-O", "OpenFlow13", command, f"s{self._rng.choice(self._lab.hosts)}")

    def replan(self):
        reply = self._lab.api.call("POST", "/v1/replan", {})
        assert reply.status == 200, reply.body

    def kill_solver_service(self):
        kill_solver_service(self._lab)
        self.send_unannounced()
        wait_for(lambda: solver_answers(self._lab), "a new solver service", 60)

    def kill_controller(self):
        with dead_controller(self._lab):
            self.cut_link()

    def _demand(self):
        size, mbps = self._rng.choice([1, 1, 2, 4]), self._rng.choice([0.1, 0.2, 0.3])
        return drawn(
            self._rng, [f"h{n}" for n in self._lab.hosts], size, 1024 + next(self._numbers) % 30000, mbps
        )

    def _send(self, demand):
        if len(self._streams) == MOST_STREAMS:
            self._streams.popleft().__exit__()
        self._streams.append(Stream(self._lab, demand).start())

    def _break(self, fault, part):
        if len(self._faults) == MOST_FAULTS:
            self.mend()
        if (fault, part) not in self._faults:
            self._faults[fault, part] = ExitStack()
            self._faults[fault, part].enter_context(fault(self._lab, part))

    def _calm_down(self):
        while self._streams:
            self._streams.pop().__exit__()
        while self._faults:
            self.mend()
        wait_for(
            lambda: not any("expires_at" in r for r in self._lab.api.get("/v1/requests")), "leases to end"
        )


@contextmanager
def _drained(lab, link):
    reply = lab.api.call("POST", "/v1/drains", {"link": link, "force": True})
    assert reply.status == 201, reply.body
    yield
    assert lab.api.call("DELETE", f"/v1/drains/{reply.body['id']}").status == 204


def release(lab, request_id):
    reply = lab.api.call("DELETE", f"/v1/requests/{request_id}")
    assert reply.status == 204, reply.body


def solver_answers(lab):
    """Whether a solver answers. The health check may still show the one that was killed."""
    return (
        processes(lab, SOLVER_SERVICE)
        and lab.api.call("POST", "/v1/replan", {"dry_run": True}).status == 200
        and lab.api.is_healthy()
    )
