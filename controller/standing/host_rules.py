"""The rules that one switch holds for one host. None of them depends on the links."""

from collections.abc import Iterator

from controller.network.hosts import Host
from controller.packets.addresses import unscoped
from controller.packets.frames import ETH_ARP
from controller.ports import PortId
from controller.routing.tags import is_a_tag
from controller.standing.tables import (
    FROM_A_HOST,
    HOSTS,
    GuardPriority,
    HostPriority,
    bound_for,
    guard_rule,
    host_rule,
)
from controller.switches.rules import ONWARD, TO_CONTROLLER, Match, Output, Rule, onward

_FOR_ONE_HOST = HostPriority.NEW_HOST, HostPriority.KNOWN_HOST, HostPriority.GATE


def guard_rules(host: Host) -> Iterator[Rule]:
    """A frame from its MAC, or an ARP from its address, passes only at its port. Elsewhere we judge it.

    Those without an input port are for every switch that has hosts.
    """
    dpid, port = host.port
    claims = [(GuardPriority.OWN_MAC, GuardPriority.TAKEN_MAC, Match(eth_src=host.mac))]
    for address, vlan in map(unscoped, host.addresses):
        arp = Match(ETH_ARP, ip_src=address, vlan=vlan)
        claims.append((GuardPriority.OWN_ADDRESS, GuardPriority.TAKEN_ADDRESS, arp))
    for own, taken, match in claims:
        yield guard_rule(dpid, taken, None, match, TO_CONTROLLER)
        yield guard_rule(dpid, own, port, match._replace(eth_src=host.mac), onward(FROM_A_HOST))


def delivery_rules(host: Host, promoted_tag: str) -> Iterator[Rule]:
    dpid, port = host.port
    yield host_rule(dpid, HostPriority.KNOWN_HOST, None, Match(eth_dst=host.mac), (Output(port), *ONWARD))
    yield host_rule(
        dpid, HostPriority.KNOWN_HOST, None, Match(eth_dst=promoted_tag), (Output(port, host.mac),)
    )


def look_up_rule(dpid: int, mac: str, egress: int) -> Rule:
    return host_rule(dpid, HostPriority.KNOWN_HOST, None, Match(eth_dst=mac), onward(bound_for(egress)))


def seed_rule(dpid: int, mac: str, port: int) -> Rule:
    return host_rule(dpid, HostPriority.NEW_HOST, None, Match(eth_dst=mac), (Output(port), *ONWARD))


def spare_copy_rule(port: PortId, mac: str) -> Rule:
    return host_rule(port.dpid, HostPriority.SPARE_COPY, port.number, Match(eth_dst=mac), ())


def gate_rule(dpid: int, mac: str) -> Rule:
    """Hands what hosts send to this one to the controller."""
    return host_rule(dpid, HostPriority.GATE, None, Match(eth_dst=mac, metadata=FROM_A_HOST), TO_CONTROLLER)


def host_served_by(rule: Rule) -> str | None:
    """Return the Ethernet address that a rule of table 2 leads to, if it is one host's."""
    mac = rule.match.eth_dst if rule.table == HOSTS and rule.priority in _FOR_ONE_HOST else None
    return None if mac is None or is_a_tag(mac) else mac
