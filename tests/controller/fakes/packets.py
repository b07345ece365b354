"""Test frames, built with Ryu's packet library so that they owe nothing to the parsers under test."""

from functools import cache, lru_cache

from ryu.lib.packet import arp, ethernet, igmp, ipv4, packet, tcp, udp

from controller.packets.addresses import group_mac
from mininet_scripts.plan.lab_plan import host_address, host_mac


def serialized(*layers):
    built = packet.Packet()
    for layer in layers:
        built.add_protocol(layer)
    built.serialize()
    return bytes(built.data)


def arp_frame(host, target=None, opcode=arp.ARP_REQUEST, to="ff:ff:ff:ff:ff:ff", address=None):
    address = address or host_address(host)
    body = arp.arp_ip(opcode, host_mac(host), address, "00:00:00:00:00:00", target or address)
    return serialized(ethernet.ethernet(to, host_mac(host), 0x0806), body)


@lru_cache(4096)
def udp_frame(source, target, port=5000, payload=b"", source_port=1234):
    """``target`` is a host's number or a group address."""
    mac, address = (
        (host_mac(target), host_address(target)) if isinstance(target, int) else (group_mac(target), target)
    )
    return serialized(
        ethernet.ethernet(mac, host_mac(source), 0x0800),
        ipv4.ipv4(proto=17, src=host_address(source), dst=address),
        udp.udp(source_port, port),
        payload,
    )


def tcp_frame(source, target, source_port, flags):
    return serialized(
        ethernet.ethernet(host_mac(target), host_mac(source), 0x0800),
        ipv4.ipv4(proto=6, src=host_address(source), dst=host_address(target)),
        tcp.tcp(source_port, 80, bits=flags),
    )


@cache
def raw_frame(source, to, eth_type=0x8847):
    """``to`` is a host's number or an Ethernet address."""
    return serialized(
        ethernet.ethernet(host_mac(to) if isinstance(to, int) else to, host_mac(source), eth_type), bytes(46)
    )


def tagged(frame, vlan):
    return frame[:12] + b"\x81\0" + (vlan & 0xFFF).to_bytes(2) + frame[12:] if vlan else frame


def fragments(source, target, port, size):
    """Return the frames of one UDP datagram that is larger than the MTU."""
    whole = udp_frame(source, target, port, bytes(size))
    datagram, frames = whole[34:], []
    for at in range(0, len(datagram), 1480):
        more = at + 1480 < len(datagram)
        header = ipv4.ipv4(
            flags=more, offset=at // 8, proto=17, src=host_address(source), dst=host_address(target)
        )
        frames.append(
            serialized(
                ethernet.ethernet(host_mac(target), host_mac(source), 0x0800),
                header,
                datagram[at : at + 1480],
            )
        )
    return frames


def igmp_frame(host, body, to="224.0.0.22"):
    header = ipv4.ipv4(proto=2, ttl=1, src=host_address(host), dst=to)
    return serialized(ethernet.ethernet(group_mac(to), host_mac(host), 0x0800), header, body)


def v3_report(host, change, group, sources=()):
    record = igmp.igmpv3_report_group(type_=change, address=group, srcs=list(sources))
    return igmp_frame(host, igmp.igmpv3_report(records=[record]))


def join(host, group):
    return v3_report(host, igmp.CHANGE_TO_EXCLUDE_MODE, group)


def leave(host, group):
    return v3_report(host, igmp.CHANGE_TO_INCLUDE_MODE, group)
