"""Clients reserve and release while controllers and members of etcd fail, and every answer is checked."""

import random
import signal
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, suppress
from functools import partial
from itertools import count
from threading import Event

from mininet_scripts.errors import LabError
from mininet_scripts.faults.network import wait_until_whole
from mininet_scripts.faults.standby import api_of, cut_off, ended, health_of, paused, wait_for_roles
from mininet_scripts.plan.standby import CONTROLLERS, MEMBERS
from mininet_scripts.probes.switch_dumps import dump_flows
from mininet_scripts.system.programs import wait_for
from mininet_scripts.traffic.demands import Demand, Stream, as_flow, finish

MBPS = 30  # So that links fill up, and one that is booked twice would show.
OF_A_MEMBER = [ended, paused, cut_off]
OF_A_LEADER = [*OF_A_MEMBER, partial(ended, how=signal.SIGTERM), partial(cut_off, from_switches=True)]


class Client:
    """``held`` says for each of its ids whether it was promised to stand, or not to; ``None`` if neither."""

    def __init__(self, lab, number):
        self.lab, self.rng = lab, random.Random(number)
        self.ports = count(10_000 * (number + 1))
        self.held, self.answers = {}, 0

    def work(self, until):
        while not until.wait(0.03):
            standing = [id_ for id_, is_held in self.held.items() if is_held is not False]
            if len(standing) > self.rng.randint(0, 4):
                self._release(self.rng.choice(standing))
            else:
                self._reserve()

    def _reserve(self):
        port = next(self.ports)
        source, target = (f"h{n}" for n in self.rng.sample(self.lab.hosts, 2))
        body = {"id": str(port), "flows": [as_flow(self.lab, Demand(source, target, MBPS, port=port))]}
        status = self._call("POST", "/v1/requests", body)
        assert status in (201, 409, 503, None), status
        self.held[str(port)] = {201: True, 409: False}.get(status)

    def _release(self, id_):
        status = self._call("DELETE", f"/v1/requests/{id_}")
        assert status in (204, 404, 503, None), status
        assert not (status == 404 and self.held[id_]), f"{id_} was acknowledged, and is gone"
        # A request that timed out may still lie in a paused leader's socket, which then does not lead.
        self.held[id_] = False if status in (204, 404) else None

    def _call(self, *request):
        """It asks either controller, so a deposed leader gets its chance to answer."""
        for controller in self.rng.sample(CONTROLLERS, 2):
            with suppress(LabError):
                if (status := api_of(self.lab, controller, timeout_s=1).call(*request).status) == 307:
                    continue
                self.answers += status < 500
                return status
            return None
        return None


def shake(lab, rng, faults):
    """``faults`` has pairs: what is done at once to the leader and to a member. Either may be None."""
    clients, done = [Client(lab, number) for number in range(3)], Event()
    steady = Demand("h1", "h3", 0.1, port=5000)
    body = {"id": "5000", "flows": [as_flow(lab, Demand("h1", "h3", 5, port=5000))]}
    assert lab.api.call("POST", "/v1/requests", body).status == 201
    with Stream(lab, steady, 125) as stream, ThreadPoolExecutor() as pool:
        stream.start()
        work = [pool.submit(client.work, done) for client in clients]
        try:
            for of_leader, of_member in faults:
                _strike(lab, rng, clients, of_leader, of_member)
        finally:
            done.set()
        for one in work:
            one.result()
        _check(lab, {"5000": True} | {id_: held for client in clients for id_, held in client.held.items()})
        assert finish([stream])[1:] == (0, 0)
    return sum(client.answers for client in clients)


def _strike(lab, rng, clients, of_leader, of_member):
    leader, standby = wait_for_roles(lab)
    with ExitStack() as stack:
        if of_member:
            stack.enter_context(of_member(lab, rng.choice(MEMBERS)))
            time.sleep(rng.uniform(0, 0.5))
        if of_leader:
            leader, standby = wait_for_roles(lab) if of_member else (leader, standby)
            stack.enter_context(of_leader(lab, leader))
            wait_for(lambda: health_of(lab, standby).get("role") == "leader", "the standby to lead")
        answers = sum(client.answers for client in clients)
        wait_for(lambda: sum(client.answers for client in clients) > answers + 5, "clients to be served")


def _check(lab, promised):
    """The last leader's memory might hide what etcd has lost, so another takes over first."""
    with ended(lab, wait_for_roles(lab)[0]):
        wait_until_whole(lab)
        standing = {held["id"]: held for held in lab.api.get("/v1/requests")}
        assert {id_ for id_, is_held in promised.items() if is_held} <= standing.keys() <= promised.keys()
        assert not [id_ for id_ in standing if promised[id_] is False]
        hops = [(id_, hop) for id_, held in standing.items() for hop in held["routes"][0]["hops"]]
        for link in lab.api.get("/v1/topology")["links"]:
            for end, booked in zip(("source", "target"), link["booked_mbps"], strict=True):
                owed = sum(
                    h["bandwidth_mbps"]
                    for _, h in hops
                    if (h["link"], h["source"]) == (link["id"], link[end])
                )
                assert abs(booked - owed) < 0.001
                assert booked <= link["capacity_mbps"]
        number = lab.plan.roster.switch_number
        wanted = {(id_, number(hop[end])) for id_, hop in hops for end in ("source", "target")}

        def installed():
            rules = [rule for rule in dump_flows(lab, "udp") if rule.field("priority") >= 1000]
            return sorted((str(rule.field("tp_dst")), rule.switch) for rule in rules)

        with suppress(LabError):
            wait_for(lambda: installed() == sorted(wanted), "the rules", 5)
        assert installed() == sorted(wanted)
