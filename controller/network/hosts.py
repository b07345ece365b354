"""Where each host is, and which IPv4 addresses it uses."""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, field

from controller.journal import Journal
from controller.packets.frames import NO_ADDRESS, Frame
from controller.ports import PortId

MAX_HOSTS_PER_PORT = 256
_MAX_ADDRESSES = 16


@dataclass(eq=False)
class Host:
    """``addresses`` ends with the one that it claimed last."""

    mac: str
    port: PortId
    addresses: list[str] = field(default_factory=list)


class Hosts:
    """Learns from frames that arrive on edge ports.

    ``on_gone`` is told of a host that is no longer where, or who, it was.
    """

    def __init__(
        self,
        journal: Journal,
        node_name: Callable[[int], str],
        on_gone: Callable[[Host, str], None],
    ) -> None:
        self.by_mac: dict[str, Host] = {}
        self.by_address: dict[str, Host] = {}
        self._at: defaultdict[PortId, dict[str, Host]] = defaultdict(dict)
        self._journal = journal
        self._node_name = node_name
        self._on_gone = on_gone

    def learn(self, port: PortId, frame: Frame) -> Host:
        host = self.by_mac.get(frame.source)
        if host is None:
            host = self.by_mac[frame.source] = Host(frame.source, port)
            self._place(host)
        elif host.port != port:
            self._move(host, port)
        address = self.address_claimed_by(frame) if frame.arp or not host.addresses else NO_ADDRESS
        if address != NO_ADDRESS and host.addresses[-1:] != [address]:
            self._bind(host, address)
        return host

    def on_switch(self, dpid: int) -> list[Host]:
        return [host for host in self.by_mac.values() if host.port.dpid == dpid]

    def forget_port(self, port: PortId, cause: str) -> None:
        for host in list(self._at.get(port, {}).values()):
            self._forget(host, cause)

    def where(self, port: PortId) -> str:
        return f"{self._node_name(port.dpid)} port {port.number}"

    def address_claimed_by(self, frame: Frame) -> str:
        """A router sends packets from many addresses, so a packet's source counts only as a first guess."""
        if frame.arp:
            return frame.arp.sender
        host = self.by_mac.get(frame.source)
        if (
            frame.ip
            and not (host and host.addresses)
            and "." in frame.ip.source
            and frame.ip.source not in self.by_address
        ):
            return frame.ip.source
        return NO_ADDRESS

    def _bind(self, host: Host, address: str) -> None:
        holder = self.by_address.get(address)
        if holder:
            holder.addresses.remove(address)
        self.by_address[address] = host
        host.addresses.append(address)
        if len(host.addresses) > _MAX_ADDRESSES:
            del self.by_address[host.addresses.pop(0)]
        if holder is not host:
            self._log("found", host, f"is at {self.where(host.port)}")
            if holder:
                self._on_gone(holder, f"address {address} went to another host")

    def _move(self, host: Host, port: PortId) -> None:
        del self._at[host.port][host.mac]
        cause = f"moved from {self.where(host.port)} to {self.where(port)}"
        host.port = port
        self._place(host)
        self._log("moved", host, cause)
        self._on_gone(host, f"host {host.mac} {cause}")

    def _place(self, host: Host) -> None:
        neighbours = self._at[host.port]
        neighbours[host.mac] = host
        if len(neighbours) > MAX_HOSTS_PER_PORT:
            self._forget(next(iter(neighbours.values())), f"its port has over {MAX_HOSTS_PER_PORT} hosts")

    def _forget(self, host: Host, cause: str) -> None:
        del self.by_mac[host.mac], self._at[host.port][host.mac]
        for address in host.addresses:
            del self.by_address[address]
        self._log("lost", host, f"is gone: {cause}")
        self._on_gone(host, f"host {host.mac} is gone: {cause}")

    def _log(self, verb: str, host: Host, news: str) -> None:
        if host.addresses:
            text = f"host {host.addresses[-1]} ({host.mac}) {news}"
            node = self._node_name(host.port.dpid)
            self._journal.info(f"host.{verb}", text, ip=host.addresses[-1], mac=host.mac, node=node)
