"""What a user does to a running lab."""

from mininet_scripts.plan.lab_plan import host_address, host_mac
from mininet_scripts.running.processes import kill_controller as kill_controller
from mininet_scripts.running.processes import processes as processes
from mininet_scripts.running.processes import start_controller as start_controller
from mininet_scripts.system.programs import wait_for
from mininet_scripts.traffic.streams import Receiver, Sender, tally
from tests.solvers.cases import network_of

TRIANGLE = network_of("ab bc ca")
LINE = network_of("ab bc")
STAR = network_of("ab bc bd be")
ALL_ARRIVED = (0, 0)


def link_ends(lab):
    links = lab.api.get("/v1/topology")["links"]
    return sorted(
        (link["source"], link["source_port"], link["target"], link["target_port"]) for link in links
    )


def wait_for_links(lab, count):
    wait_for(lambda: len(link_ends(lab)) == count, f"{count} links")
    wait_for(lambda: lab.api.get("/healthz")["forwarding"] != "changing", "routes over them")


def hosts(lab):
    return {host["ip"]: (host["node"], host["port"]) for host in lab.api.get("/v1/topology")["hosts"]}


def wait_for_log(lab, text, count=1):
    wait_for(lambda: lab.log().count(text) >= count, f"{text!r} in the log")


def shell(lab, script, host=None):
    return lab.run("sh", "-ec", script, host=host)


def add_switch(lab, name, dpid, protocols="OpenFlow13", port=6653):
    datapath = "netdev" if lab.started.datapath == "userspace" else "system"
    shell(
        lab,
        f"ovs-vsctl add-br {name} -- set bridge {name} datapath_type={datapath} fail_mode=secure "
        f"protocols={protocols} other_config:datapath-id={dpid:016x} other_config:disable-in-band=true "
        f"-- set-controller {name} tcp:127.0.0.1:{port}",
    )


def add_link(lab, first, second):
    a, b = f"{first}-{second}", f"{second}-{first}"
    shell(lab, f"ip link add {a} up type veth peer name {b}; ip link set {b} up")
    shell(lab, f"ovs-vsctl add-port {first} {a} -- add-port {second} {b}")


def add_host(lab, number, switch):
    host, port = f"h{number}", f"{switch}-h{number}"
    shell(lab, f"ip netns add {host}; ip link add {port} up type veth peer name {host}-eth0 netns {host}")
    shell(lab, f"ip link set {host}-eth0 address {host_mac(number)} up", number)
    shell(
        lab, f"ip address add {host_address(number)}/8 dev {host}-eth0; ethtool -K {host}-eth0 tx off", number
    )
    shell(lab, f"ovs-vsctl add-port {switch} {port}")


def udp_outcome(lab, source, target, port=5000, count=20, size=64):
    """Send a short UDP flow, and return how many packets were lost and how many duplicated."""
    with (
        Receiver(lab, target, port) as receiver,
        Sender(lab, source, host_address(target), port, size=size) as sender,
    ):
        sender.send(count, 0.002)
        return tally([(sender, receiver)])[1:]


def reserve(lab, *flows, **fields):
    reply = lab.api.call("POST", "/v1/requests", {"flows": flows, **fields})
    assert reply.status == 201, reply.body
    return reply.body
