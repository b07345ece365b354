"""Today's controller replaces that of release ab45f30 under traffic, and the hosts miss no packet."""

import subprocess
from contextlib import ExitStack, contextmanager
from functools import partial

import pytest

from mininet_scripts.faults.network import wait_until_whole
from mininet_scripts.faults.standby import api_of, health_of, wait_for_roles
from mininet_scripts.plan.standby import CONTROLLERS, MEMBERS
from mininet_scripts.system.programs import wait_for
from mininet_scripts.traffic.demands import Demand, Stream, as_flow, finish
from mininet_scripts.traffic.streams import ping
from tests.lab.released_code import TODAY, Controller, unpack
from tests.lab.steps import reserve, shell
from tests.solvers.cases import network_of

pytestmark = pytest.mark.lab

NETWORK = network_of("ab bc cd da ce")
FIRST, SECOND = CONTROLLERS
FRAME_BYTES, MBPS = 125, 0.1  # A packet every 10 ms.
RESERVED = {
    "unicast": Demand("h1", "h5", MBPS, port=5001),
    "protected": Demand("h2", "h4", MBPS, port=5002, protect=True),
    "multicast": Demand("h4", ["h2", "h5"], MBPS, port=5003),
}
UNRESERVED = {
    "unreserved unicast": Demand("h5", "h1", MBPS, port=5004),
    "unreserved multicast": Demand("h1", ["h3", "h4", "h5"], MBPS, port=5005),
}
RECOVERY_S = 90


@pytest.fixture(scope="module")
def released(tmp_path_factory):
    return unpack("ab45f30", tmp_path_factory.mktemp("ab45f30"))


@pytest.fixture
def lab(start_lab):
    return start_lab(NETWORK, controller=False)


def connect_switches(lab, *parties):
    """Switches that have tried in vain would wait up to 8 s before they tried again.

    On a busy machine, one could then return too late for its reservations to keep their routes.
    """
    targets = " ".join(f"tcp:127.0.0.1:{party.ports[1]}" for party in parties)
    for switch in lab.plan.roster.switches:
        shell(lab, f"ovs-vsctl del-controller {switch}; ovs-vsctl set-controller {switch} {targets}")
    rows = "ovs-vsctl --bare --columns=_uuid list controller"
    shell(lab, f"for row in $({rows}); do ovs-vsctl set controller $row max_backoff=1000; done")
    lab.api = api_of(lab, *parties, timeout_s=60)


def reserve_with_room(lab, id_, demand):
    """A sender that was held up catches up in a burst, which must not be policed."""
    reserve(lab, as_flow(lab, demand) | {"bandwidth_mbps": 10}, id=id_)


def reservations(lab):
    return [(held["id"], held["state"], held["routes"]) for held in lab.api.get("/v1/requests")]


def wait_for_recovery(lab):
    """It ends as the controller deletes those of its predecessor's rules that it has not taken over."""
    wait_for(
        lambda: any(event["event"] == "recovery.done" for event in lab.api.get("/v1/events")),
        "the recovery",
        RECOVERY_S,
    )
    wait_until_whole(lab)


@contextmanager
def traffic_without_loss(lab):
    """Every packet that is sent during the block, or in the three seconds after it, arrives once."""
    wait_until_whole(lab)
    for host in lab.hosts:
        wait_for(partial(ping, lab, host, lab.address(host % len(lab.hosts) + 1), 1), f"h{host} to be known")
    for id_, demand in RESERVED.items():
        reserve_with_room(lab, id_, demand)
    with ExitStack() as stack:
        streams = {
            name: stack.enter_context(Stream(lab, demand, FRAME_BYTES)).start()
            for name, demand in (RESERVED | UNRESERVED).items()
        }

        def all_arrive():
            return all(s.packets(host) for s in streams.values() for host in s.demand.destinations)

        def send(packets):
            due = {stream: stream.sent + packets for stream in streams.values()}
            wait_for(lambda: all(stream.sent >= sent for stream, sent in due.items()), "more packets")

        wait_for(all_arrive, "every host to receive")
        wait_until_whole(lab)
        send(20)
        since = min(stream.sent_at[-1] for stream in streams.values())
        yield
        send(300)  # Hosts that have not answered the new controller's query would lose their branches now.
        finish(list(streams.values()), timeout_s=1)
    outcomes = {name: stream.delivery(since=since) for name, stream in streams.items()}
    print(*outcomes.items(), sep="\n")
    assert {name: (o.lost, o.duplicated) for name, o in outcomes.items()} == dict.fromkeys(streams, (0, 0))


def test_a_restart_on_the_same_state_file_loses_no_packet(lab, released, tmp_path):
    old = Controller(lab, FIRST, released, tmp_path)
    old.wait_until_ready()
    connect_switches(lab, FIRST)
    with traffic_without_loss(lab):
        before = reservations(lab)
        old.stop()
        Controller(lab, FIRST, TODAY, tmp_path).wait_until_ready()
        wait_for_recovery(lab)
        assert reservations(lab) == before


def test_a_takeover_loses_no_packet_and_the_release_leaves_the_newer_state_alone(lab, released, tmp_path):
    for member in MEMBERS:
        lab.spawn(*member.command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    start = partial(Controller, lab, scratch=tmp_path, etcd=",".join(member.url for member in MEMBERS))
    old = start(FIRST, released)
    old.wait_until("role", "leader")
    new = start(SECOND, TODAY)
    old.wait_until_ready()
    new.wait_until_ready()
    connect_switches(lab, FIRST, SECOND)
    with traffic_without_loss(lab):
        assert wait_for_roles(lab) == (FIRST, SECOND)
        before = reservations(lab)
        old.stop()
        old = start(FIRST, released)
        wait_for_recovery(lab)
        assert (lab.api.leaders_port(), reservations(lab)) == (SECOND.ports[0], before)

    reserve_with_room(lab, "made today", Demand("h3", "h1", MBPS, port=5006))
    before = reservations(lab)
    new.stop()
    wait_for(lambda: "newer Flowloom" in health_of(lab, FIRST).get("etcd", ""), "the release to refuse", 60)
    assert health_of(lab, FIRST)["role"] == "standby"
    old.stop()
    start(FIRST, TODAY).wait_until("role", "leader")
    wait_for_recovery(lab)
    assert reservations(lab) == before
