"""A virtual router's addresses follow its election, and nobody else's do."""

import pytest
from ryu.lib.packet import vrrp

from controller.packets.frames import mac_bytes, parse_frame
from controller.packets.virtual_routers import advertised_addresses
from controller.ports import PortId
from mininet_scripts.plan.lab_plan import host_address, host_mac
from tests.controller.fakes.edges import EdgeNetwork
from tests.controller.fakes.modes import in_both_modes
from tests.controller.fakes.network import flow
from tests.controller.fakes.packets import arp_frame, join, tagged, udp_frame
from tests.solvers.cases import network_of

ADDRESS, VIRTUAL_MAC = "10.0.0.100", "00:00:5e:00:01:07"


def advertisement(mac, addresses=(ADDRESS,), source="10.0.0.50", version=3):
    packet = vrrp.vrrp.create_version(version, vrrp.VRRP_TYPE_ADVERTISEMENT, 7, 100, 1, list(addresses))
    built = packet.create_packet(source)
    built.serialize()
    return bytes(built.data[:6] + mac_bytes(mac) + built.data[12:])


class Pair:
    """Host 1 is the client. The master is on switch 2, and the backup on switch 3."""

    def __init__(self, has_virtual_mac, **options):
        self.net = net = EdgeNetwork(network_of("ab bc"), **options).started()
        self.master, self.backup = net.host(2, {}, number=8), net.host(3, {}, number=8)
        if has_virtual_mac:
            self.master.mac = self.backup.mac = VIRTUAL_MAC
        net.run(1)
        self.take_over(self.master)
        net.run(0.5)

    def take_over(self, router):
        router.addresses[ADDRESS] = 0
        router.send(vote := advertisement(router.mac))
        router.announce(ADDRESS)
        return vote

    def is_reached(self, router):
        """Whether the client has heard that the router has the address, and reaches it there alone."""
        told = [
            frame.source for frame in map(parse_frame, self.net.received[1]) if frame.arp == (ADDRESS,) * 2
        ]
        frame = udp_frame(1, 100, payload=self.net.rng.randbytes(8))
        self.net.send(1, frame := mac_bytes(told[-1]) + frame[6:])
        self.net.run()
        return [one for one in (self.master, self.backup) if frame in one.heard] == [router]


both_styles = pytest.mark.parametrize("has_virtual_mac", [False, True])


@pytest.mark.parametrize(
    ("version", "addresses"), [(2, [ADDRESS, "10.0.0.101"]), (3, [ADDRESS]), (3, ["fe80::1", "fd00::1"])]
)
def test_the_addresses_of_an_advertisement_are_read(version, addresses):
    data = advertisement(VIRTUAL_MAC, addresses, "fe80::5" if ":" in addresses[0] else "10.0.0.5", version)
    assert advertised_addresses(parse_frame(tagged(data, 9))) == [f"{address}@9" for address in addresses]


@in_both_modes
@both_styles
def test_it_moves_at_once_even_if_the_old_master_still_answers(has_virtual_mac, caplog):
    pair = Pair(has_virtual_mac)
    vote = pair.take_over(pair.backup)
    pair.net.run(0.05)
    assert vote in pair.master.heard
    assert pair.is_reached(pair.backup)
    assert "ignored a claim" not in caplog.text


@in_both_modes
@both_styles
def test_a_reserved_master_hears_its_rival_and_keeps_its_traffic_until_it_lets_go(has_virtual_mac):
    pair = Pair(has_virtual_mac)
    assert pair.net.reserve(flow(1, 100), id="r").report.accepted
    pair.master.heard.clear()
    vote = pair.take_over(pair.backup)
    pair.net.run(2)
    assert pair.master.heard.count(vote) == 1
    assert pair.is_reached(pair.master)
    pair.master.addresses.clear()
    assert pair.net.run(2).report().routes[0].hops[-1].target == "c"
    assert pair.is_reached(pair.backup)


@in_both_modes
@both_styles
def test_a_pinned_one_moves_only_between_its_ports(has_virtual_mac, caplog):
    pinned = VIRTUAL_MAC if has_virtual_mac else ADDRESS
    pair = Pair(has_virtual_mac, pinned_hosts=f"{pinned}@b:8, {pinned}@c:8")
    impostor = pair.net.host(1, {})
    impostor.mac = VIRTUAL_MAC if has_virtual_mac else impostor.mac
    pair.net.run(1)
    pair.take_over(impostor)
    pair.net.run(1)
    assert pair.is_reached(pair.master)
    assert "it is pinned to b port 8 or c port 8" in caplog.text
    pair.take_over(pair.backup)
    pair.net.run(0.05)
    assert pair.is_reached(pair.backup)


@in_both_modes
@both_styles
def test_a_host_that_takes_its_address_cannot_keep_it_from_the_master(has_virtual_mac):
    pair = Pair(has_virtual_mac)
    pair.net.other_addresses[3] = [ADDRESS]
    pair.net.send(3, arp_frame(3, address=ADDRESS))
    pair.net.run(1)
    pair.master.announce(ADDRESS)
    pair.net.run(0.05)
    assert pair.is_reached(pair.master)


@in_both_modes
def test_a_backups_answer_to_a_query_moves_nothing():
    pair = Pair(has_virtual_mac=True)
    report = join(50, "224.0.0.18")
    pair.backup.send(report[:6] + mac_bytes(VIRTUAL_MAC) + report[12:])
    pair.net.run(1)
    assert pair.is_reached(pair.master)


@in_both_modes
@pytest.mark.parametrize("receiver", [VIRTUAL_MAC, host_mac(1)])
def test_an_old_masters_late_frame_moves_nothing(receiver):
    pair = Pair(has_virtual_mac=True)
    pair.take_over(pair.backup)
    pair.net.run(0.01)
    pair.master.send(mac_bytes(receiver) + mac_bytes(VIRTUAL_MAC) + udp_frame(100, 1)[12:])
    pair.net.run(1)
    assert pair.is_reached(pair.backup)


@in_both_modes
@pytest.mark.parametrize("lets_go", [True, False])
def test_the_same_announcement_from_another_port_is_an_echo_unless_its_first_sender_lets_go(lets_go):
    pair = Pair(has_virtual_mac=True)
    pair.take_over(pair.backup)
    pair.net.run(0.1)
    if lets_go:
        pair.backup.addresses.clear()
    pair.master.announce(ADDRESS)
    pair.net.run(1)
    assert pair.is_reached(pair.master if lets_go else pair.backup)


@in_both_modes
def test_a_new_master_whose_announcement_was_lost_is_found_by_its_traffic():
    pair = Pair(has_virtual_mac=True)
    pair.master.addresses, pair.backup.addresses = {}, {ADDRESS: 0}
    pair.backup.send(mac_bytes(host_mac(1)) + mac_bytes(VIRTUAL_MAC) + udp_frame(100, 1)[12:])
    pair.net.run(1)
    assert pair.is_reached(pair.backup)


@in_both_modes
@pytest.mark.parametrize("mac", [host_mac(2), host_mac(3), VIRTUAL_MAC])
def test_posing_as_a_router_takes_no_other_hosts_address(mac):
    net = Pair(has_virtual_mac=True).net
    lie = arp_frame(3, address=host_address(2))
    net.send(3, advertisement(mac, [host_address(2)]))
    net.send(3, lie := lie[:6] + mac_bytes(mac) + lie[12:])
    assert net.run(2).copies(lie) == {}
    assert net.core.context.hosts.by_address[host_address(2)].port == PortId(2, 1)
