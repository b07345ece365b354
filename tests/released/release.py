"""What the releases left behind, and today's controller started on it."""

import json
import shutil
from pathlib import Path
from typing import NamedTuple

from ryu.lib.packet import ethernet, icmpv6, ipv6

import flowloom
from controller.standby import replica, snapshot
from controller.store import Store
from mininet_scripts.plan.lab_plan import host_address, host_mac
from tests.controller.fakes.network import FakeNetwork
from tests.controller.fakes.packets import arp_frame, serialized

RELEASES = FIRST, SECOND = Path(__file__).with_name("0.1.0"), Path(__file__).with_name("ab45f30")
RELEASE = FIRST  # The one whose state file has to be migrated.

# The addresses that record.py gives hosts beside their own.
_IPV6 = {1: "fd00::1", 2: "fd00::2"}
_SUBNETS = {7: ["192.0.2.1"], 8: ["198.51.100.2"], 9: ["192.0.2.254", "198.51.100.254"]}


def stored(folder, name):
    return json.loads((folder / name).read_text())


def asleep_in(topology):
    return {link["id"] for link in topology["links"] if link["asleep"]}


class State(NamedTuple):
    """A release's state, in its file or in etcd, and what its API answered at that moment."""

    release: Path
    is_in_etcd: bool = False

    def __str__(self):
        return self.release.name + " in etcd" * self.is_in_etcd

    @property
    def folder(self):
        return self.release / "etcd" if self.is_in_etcd else self.release

    @property
    def reservations(self):
        return {held["id"]: held for held in stored(self.folder, "reservations.json")}

    def keys(self, start):
        """Return the values in etcd whose keys, less the prefix, start so."""
        keys = {
            key.removeprefix("/flowloom/"): held for key, held in stored(self.folder, "keys.json").items()
        }
        return {key: held["value"] for key, held in keys.items() if key.startswith(start)}

    def starting(self, scratch, **options):
        """Start on a copy. The switches have no rules, and the sleeping links are still off."""
        described, found = stored(self.release, "network.json"), stored(self.folder, "topology.json")
        named = {link["id"] for link in described["links"]}
        cables = described["links"] + [link for link in found["links"] if link["id"] not in named]
        net = FakeNetwork(flowloom.load_network(described | {"links": cables}), **options)
        net.described = flowloom.load_network(described)
        net.other_addresses = {n: [host_address(n), *_SUBNETS[n]] for n in _SUBNETS.keys() & net.hosts}
        for link in asleep_in(found):
            net.disabled.update(net.cables[link])
        if self.is_in_etcd:
            net.store = replica.Replica(self.keys(replica.FOLDER), lambda: None)
            net.snapshot = self.keys(snapshot.FOLDER)
        else:
            net.store = Store(Path(shutil.copy(self.release / "state.sqlite3", scratch)))
        net.start_controller()
        return net

    def upgraded(self, scratch, **options):
        return restored(self.starting(scratch, **options))


def restored(net):
    """Let every host speak, and wait for all that was stored to be back."""
    net.started()
    for host, addresses in net.other_addresses.items():
        for address in addresses:
            net.send(host, arp_frame(host, address=address))
    for host, address in _IPV6.items():
        net.send(host, _advertisement(host, address))
    return net.run(15)


IN_ETCD = State(SECOND, is_in_etcd=True)
OF_VERSION_2 = State(SECOND), IN_ETCD
STATES = State(FIRST), *OF_VERSION_2


def _advertisement(host, address):
    return serialized(
        ethernet.ethernet("33:33:00:00:00:01", host_mac(host), 0x86DD),
        ipv6.ipv6(nxt=58, src=address, dst="ff02::1"),
        icmpv6.icmpv6(icmpv6.ND_NEIGHBOR_ADVERT, data=icmpv6.nd_neighbor(res=1, dst=address)),
    )


def cut_to(old, new):
    """Leave out of `new` the fields that were added since `old`."""
    if isinstance(old, dict) and isinstance(new, dict):
        return {name: cut_to(old[name], new[name]) for name in old if name in new}
    if isinstance(old, list) and isinstance(new, list) and len(old) == len(new):
        return list(map(cut_to, old, new))
    return new
