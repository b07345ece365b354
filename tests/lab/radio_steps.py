"""What a user does to a lab that has radios, on any medium."""

from contextlib import ExitStack

from mininet_scripts.plan.lab_plan import host_address
from mininet_scripts.probes.airtime import AirtimeMeter
from mininet_scripts.system.programs import wait_for
from mininet_scripts.traffic.streams import Receiver, Sender, tally
from tests.lab.steps import reserve
from tests.solvers.cases import network_of
from topologies.geography import from_plane
from topologies.ports import attachments


def mesh_of(channels, wired="", places_m=None, mbps=100):
    """Build a network from {"channel": "ab bc ...", ...}, its cables, and {"a": (east, north), ...}."""
    nodes = {node: {"pos": from_plane(x / 1000, y / 1000)} for node, (x, y) in (places_m or {}).items()}
    links = {
        link: {"channel": channel, "capacity_mbps": mbps}
        for channel, words in channels.items()
        for link in words.split()
    }
    return network_of(" ".join([*links, wired]), nodes, links)


# b has three neighbours on one channel. d has two radios, and a cable leads from e to f.
SMALL_MESH = mesh_of({"1": "ab bc bd", "6": "de"}, wired="ef")


def planned_links(lab):
    return {
        link.id: (link.channel, {(link.source, source_port), (link.target, target_port)})
        for link, _, source_port, _, target_port in attachments(lab.plan.network)
    }


def discovered_links(lab):
    return {
        link["id"]: (link.get("channel"), {(link[end], link[f"{end}_port"]) for end in ("source", "target")})
        for link in lab.api.get("/v1/topology")["links"]
    }


def multicast(lab, source, members, group, count, interval_s=0.005):
    """Reserve a tree, send on it, and return the tally of each member and what the radios sent."""
    ends = {"source": host_address(source), "destinations": list(map(host_address, members))}
    request = reserve(lab, {**ends, "bandwidth_mbps": 1, "group": group})
    with ExitStack() as stack:
        receivers = [stack.enter_context(Receiver(lab, member, 5000)) for member in members]
        for receiver in receivers:
            receiver.join(group)
        meter = stack.enter_context(AirtimeMeter(lab))
        sender = stack.enter_context(Sender(lab, source, group, 5000))
        sender.send(count, interval_s)
        tallies = {receiver.host: tally([(sender, receiver)]) for receiver in receivers}
        sent = [each for each in meter.transmissions() if each.destination == group]
    lab.api.call("DELETE", f"/v1/requests/{request['id']}")
    return tallies, sent


def wait_for_link(lab, link_id, present):
    wait_for(lambda: (link_id in discovered_links(lab)) == present, f"{link_id} to come or go")
