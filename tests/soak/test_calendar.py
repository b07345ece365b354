"""Bookings start one after another while the controller dies, and comes back or is taken over from."""

import time
from contextlib import ExitStack, suppress

import pytest

from mininet_scripts.errors import LabError
from mininet_scripts.faults.network import dead_controller
from mininet_scripts.faults.standby import api_of, ended, health_of, wait_for_roles
from mininet_scripts.plan.lab_plan import LabPlan
from mininet_scripts.running.lab import Lab
from mininet_scripts.system.programs import wait_for
from mininet_scripts.traffic.demands import as_flow
from tests.controller.calendar.test_against_brute_force import play
from tests.lab.bookings import arrivals, as_text, barred_stream
from tests.lab.steps import TRIANGLE, reserve

BOOKINGS, APART_S, LEAD_S = 24, 0.75, 4.0


def has_the_network(api):
    with suppress(LabError):
        reply = api.call("GET", "/v1/topology")
        return reply.status == 200 and len(reply.body["links"]) == len(TRIANGLE.links)
    return False


def restart(lab, stack):
    with dead_controller(lab):
        pass
    return lab.api


def take_over(lab, stack):
    leader, standby = wait_for_roles(lab)
    stack.enter_context(ended(lab, leader))
    wait_for(lambda: health_of(lab, standby).get("role") == "leader", "the takeover")
    return api_of(lab, standby)


@pytest.mark.parametrize("fault", [restart, take_over])
def test_a_booking_is_in_force_within_a_second_of_its_start_or_of_the_controllers_return(fault):
    with Lab(LabPlan(TRIANGLE, standby=fault is take_over)) as lab, ExitStack() as stack:
        streams = [stack.enter_context(barred_stream(lab, 7000 + n)) for n in range(BOOKINGS)]
        first = time.time() + LEAD_S
        starts = [first + number * APART_S for number in range(BOOKINGS)]
        for stream, start in zip(streams, starts, strict=True):
            assert reserve(lab, as_flow(lab, stream.demand), starts_at=as_text(start))["state"] == "scheduled"
            stream.start()
        wait_for(lambda: streams[1].packets("h3"), "the second booking")
        died_at, api = time.time(), fault(lab, stack)
        wait_for(lambda: has_the_network(api), "a controller that has the network", 30)
        back_at = time.time()
        wait_for(lambda: all(stream.packets("h3") for stream in streams), "the last booking", 30)
        for stream in streams:
            stream.pause()
        came = [arrivals(stream)[0] for stream in streams]
        due = [back_at if died_at <= start < back_at else start for start in starts]
        late_s = [at - time_ for at, time_ in zip(came, due, strict=True)]
        print(f"back after {back_at - died_at:.1f} s; late by", " ".join(f"{late:.2f}" for late in late_s))
        assert back_at < starts[-4]
        assert all(at >= start for at, start in zip(came, starts, strict=True))
        assert max(late_s) < 1
        assert "Traceback" not in lab.log()


@pytest.mark.parametrize("seed", range(1, 21))
def test_the_calendar_agrees_with_brute_force(seed):
    play(seed)
