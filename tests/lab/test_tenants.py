"""Reservations for whole tenants: the example as a user runs it, and IPv6 prefixes."""

import re
import subprocess
import sys
from pathlib import Path

import pytest

from mininet_scripts.system.programs import wait_for
from tests.lab.steps import reserve, shell
from tests.solvers.cases import network_of

pytestmark = pytest.mark.lab

EXAMPLE = Path(__file__).parents[2] / "examples/tenants.py"


def test_each_tenants_hosts_get_its_rate_together_on_its_path():
    """A policer allows a tenth for headers. Each host alone sends as much as its whole tenant may."""
    printed = subprocess.run(
        [sys.executable, "-P", EXAMPLE], stdout=subprocess.PIPE, text=True, check=True
    ).stdout
    rates = dict(re.findall(r"^(?:link )?(\S+) (?:sends|carries) .*?([\d.]+)$", printed, re.MULTILINE))
    wanted = dict.fromkeys(("red", "west-north", "north-east"), 2.2)
    wanted |= dict.fromkeys(("blue", "west-south", "south-east"), 1.1)
    assert {name: float(mbps) for name, mbps in rates.items()} == pytest.approx(wanted, rel=0.1), printed


def test_an_ipv6_prefix_covers_its_own_packets_on_its_path(start_lab):
    lab = start_lab(network_of("ab ac cb"))
    for host in (1, 2):
        for tenant in (1, 2):
            shell(lab, f"ip address add fd00:{tenant}:{host}::1/32 dev h{host}-eth0 nodad", host)

    def ping(address, count):
        assert " 0% packet loss" in shell(lab, f"ping -c{count} -i0.02 -W5 {address}", 1)

    def counted():
        return lab.api.get("/v1/requests/r")["traffic"][0]["delivered_packets"]

    for address in ("fd00:1:2::1", "fd00:2:2::1"):
        ping(address, 1)
    flow = {"source": "fd00:1:1::/48", "destinations": ["fd00:1:2::/48"], "bandwidth_mbps": 1}
    (route,) = reserve(lab, flow | {"path": list("acb")}, id="r")["routes"]
    assert [hop["link"] for hop in route["hops"]] == ["ac", "cb"]
    ping("fd00:2:2::1", 30)
    ping("10.0.0.2", 30)
    ping("fd00:1:2::1", 20)
    wait_for(lambda: counted() >= 20, "the tenant's packets to be counted")
    assert counted() < 30  # Neighbour discovery may add a few.
