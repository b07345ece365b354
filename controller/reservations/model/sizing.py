"""Users reserve for their payload, and links and meters count whole frames. This makes up the difference."""

from typing import NamedTuple

from controller.packets.frames import IP_TCP, IP_UDP
from controller.reservations.forms import LiveFlowForm
from controller.switches.counters import Count

LARGEST_UNFRAGMENTED = 1472

_UDP_HEADERS, _TCP_HEADERS, _MORE_FOR_IPV6 = 42, 66, 20
# Full-sized packets need this much, and the policer's tolerance has room for it.
_USUAL_OVERHEAD = 1.05
_LEAST_MEASURED_PAYLOAD = 64
_SHARE_WORTH_MEASURING = 0.4
_STEP = 0.02
_SHRINK_AFTER_S = 10.0


class Size(NamedTuple):
    """``mbps`` is what is booked and policed."""

    mbps: float
    covers_fragments: bool


def stated_size(form: LiveFlowForm) -> Size:
    payload = form.packet_bytes or LARGEST_UNFRAGMENTED
    return Size(_booking(form, payload), payload > LARGEST_UNFRAGMENTED and misses_fragments(form))


def resized(size: Size, before: LiveFlowForm, after: LiveFlowForm) -> Size:
    """What the packets of a flow have shown still holds at another rate."""
    stated = stated_size(after)
    if before.packet_bytes != after.packet_bytes or not before.bandwidth_mbps:
        return stated
    if before.bandwidth_mbps == after.bandwidth_mbps:
        return size
    mbps = round(after.bandwidth_mbps * size.mbps / before.bandwidth_mbps, 6)
    return size._replace(mbps=stated.mbps if size.mbps == stated_size(before).mbps else mbps)


def misses_fragments(form: LiveFlowForm) -> bool:
    """A switch sees no ports in a fragment. TCP does not fragment."""
    return (
        form.match.ip_proto == IP_UDP
        and not form.is_ipv6
        and bool(form.match.src_port or form.match.dst_port)
    )


def measured_mbps(
    form: LiveFlowForm, booked_mbps: float, offered: Count, seconds: float, age_s: float
) -> float:
    """Return what to book for the packets that were ``offered``, given how long the booking has stood."""
    if (
        not offered.packets
        or 8 * offered.octets < _SHARE_WORTH_MEASURING * 1e6 * form.bandwidth_mbps * seconds
    ):
        return booked_mbps
    payload = max(_LEAST_MEASURED_PAYLOAD, offered.octets / offered.packets - _headers(form))
    wanted = max(stated_size(form).mbps, _booking(form, payload))
    is_due = wanted > booked_mbps * (1 + _STEP) or (
        wanted < booked_mbps * (1 - _STEP) and age_s > _SHRINK_AFTER_S
    )
    return wanted if is_due else booked_mbps


def _booking(form: LiveFlowForm, payload: float) -> float:
    overhead = (payload + _headers(form)) / payload / _USUAL_OVERHEAD
    return round(form.bandwidth_mbps * overhead, 6) if overhead > 1 else form.bandwidth_mbps


def _headers(form: LiveFlowForm) -> int:
    return (_TCP_HEADERS if form.match.ip_proto == IP_TCP else _UDP_HEADERS) + _MORE_FOR_IPV6 * form.is_ipv6
