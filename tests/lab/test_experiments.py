"""One experiment from end to end, and the instruments of the others. tests/soak runs them all."""

import random
from itertools import permutations, product

import pytest

from mininet_scripts.experiments.link_usage import bytes_on_links
from mininet_scripts.experiments.openflow_messages import count_messages
from mininet_scripts.experiments.unattended import try_new_traffic
from mininet_scripts.faults.network import silent_link
from mininet_scripts.plan.lab_plan import LabPlan
from mininet_scripts.probes.switch_dumps import disabled_ports, dump_meters
from mininet_scripts.probes.tables import flow_entries
from mininet_scripts.system.programs import wait_for
from mininet_scripts.testbed import Testbed
from mininet_scripts.traffic.demands import Demand, Stream, as_flow, finish
from mininet_scripts.traffic.streams import Tap
from tests.lab.steps import LINE, TRIANGLE, reserve, shell, udp_outcome, wait_for_links
from tests.mininet_scripts.running import quick_results

pytestmark = pytest.mark.lab


def test_an_experiment_reports_and_leaves_its_files_to_the_user_behind_sudo(tmp_path):
    folder = tmp_path / "new" / "energy"
    results = quick_results("energy", folder, SUDO_UID="1234", SUDO_GID="2345")
    assert list(results.verdicts.values()) == [True] * 3
    assert sum(row["sent"] for row in results.rows) > 1000
    assert f"Report: {folder}/report.html" in results.output
    assert {(path.stat().st_uid, path.stat().st_gid) for path in tmp_path.rglob("*")} == {(1234, 2345)}
    assert tmp_path.stat().st_uid == 0


@pytest.mark.parametrize(("management", "figure"), [("timeouts", "table_full"), ("full", "evictions")])
def test_the_openflow_tap_agrees_with_the_controllers_own_counts(start_lab, management, figure):
    network = LINE.with_tables(flow_table=10)
    lab = start_lab(network, options={"table_management": management, "idle_timeout_min_s": "30"})

    def claimed():
        switches = lab.api.get("/v1/switches")
        return sum(s["table_full_errors"] for s in switches), sum(s["evictions"] for s in switches)

    with Tap(lab, None, "lo") as tap:
        for port in range(5000, 5008):
            with Stream(lab, Demand("h1", "h3", 1, port=port)) as stream:
                stream.send()
                finish([stream], timeout_s=0)
        wait_for(lambda: getattr(count_messages(tap.frames), figure), figure)
        wait_for(lambda: count_messages(tap.frames)[1:] == claimed(), "the counts to agree")
        assert count_messages(tap.frames).packet_ins >= 6


def test_new_traffic_starts_cold_and_leaves_the_neighbours_of_running_flows_alone():
    wrong = "02:00:00:00:00:99"  # A host that did not forget it would reach nobody.
    with Testbed(LabPlan(LINE)) as lab:
        for (host, other), address in product(permutations("123", 2), ("10.0.0.", "fd00::")):
            entry = f"{address}{other} dev h{host}-eth0 lladdr {wrong} nud reachable"
            lab.run(f"ip neighbour replace {entry}", host=f"h{host}")
        attempts = try_new_traffic(lab, random.Random(0), 1, [Demand("h1", "h2", 1)])
        assert [(tried.made > 0, tried.failed) for tried in attempts.values()] == [(True, 0)] * 2
        assert wrong in lab.run("ip neighbour show 10.0.0.2", host="h1")
        assert wrong in lab.run("ip neighbour show 10.0.0.1", host="h2")


def test_dumps_show_what_traffic_and_faults_did(start_lab):
    lab = start_lab(TRIANGLE)
    demand = Demand("h1", "h2", 10, port=5000)
    reserve(lab, as_flow(lab, demand))
    with Stream(lab, demand, frame_bytes=500) as stream:
        stream.send(10)
        assert finish([stream]) == (10, 0, 0)
    assert bytes_on_links(flow_entries(lab, "tp_dst=5000")) == {"ab": 5000}
    assert [switch for switch, _ in dump_meters(lab)] == [1]  # Its policer. The link has a priority queue.
    with silent_link(lab, "ab"):
        wait_for_links(lab, 2)
        assert disabled_ports(lab) == set()
        assert udp_outcome(lab, 1, 2, 5001) == (0, 0)
    wait_for_links(lab, 3)
    shell(lab, "ovs-ofctl -O OpenFlow13 mod-port s2 2 down")
    assert disabled_ports(lab) == {"s2-eth2"}
