"""Flows between a lab's hosts: reserved through the API, sent at their rate, and counted on arrival."""

import random
from collections.abc import Iterable, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from http import HTTPStatus
from ipaddress import IPv4Address
from socket import IPPROTO_UDP
from typing import Any, Self

from mininet_scripts.errors import LabError
from mininet_scripts.lab import Lab
from mininet_scripts.plan import host_address
from mininet_scripts.traffic.streams import Receiver, Sender, Tally, tally

# Ethernet, IPv4 and UDP. Rates count them, as links and meters do.
HEADER_BYTES = 42


@dataclass(frozen=True)
class Demand:
    """A one-way UDP flow. Its port tells it from all others, and names its group if it needs one."""

    source: int
    destinations: tuple[int, ...]
    port: int
    mbps: float
    max_delay_ms: float | None = None
    protect: bool = False

    @classmethod
    def drawn(
        cls, rng: random.Random, hosts: Sequence[int], destinations: int, port: int, mbps: float
    ) -> Self:
        """Return a demand between hosts chosen uniformly."""
        source, *others = rng.sample(hosts, 1 + destinations)
        return cls(source, tuple(others), port, mbps)

    @property
    def is_multicast(self) -> bool:
        return len(self.destinations) > 1

    @property
    def address(self) -> str:
        if self.is_multicast:
            return str(IPv4Address("239.1.0.0") + self.port)
        return host_address(self.destinations[0])

    def as_flow(self) -> dict[str, object]:
        fields = {
            "source": host_address(self.source),
            "destinations": [host_address(host) for host in self.destinations],
            "bandwidth_mbps": self.mbps,
            "max_delay_ms": self.max_delay_ms,
            "match": {"ip_proto": IPPROTO_UDP, "dst_port": self.port},
            "group": self.address if self.is_multicast else None,
            "protect": self.protect,
        }
        return {name: value for name, value in fields.items() if value is not None}


def try_to_reserve(lab: Lab, demands: Iterable[Demand], **fields: object) -> dict[str, Any] | None:
    """Post one request, and return its result, or ``None`` if it is rejected."""
    result = _post(lab, demands, fields)
    return result if result["accepted"] else None


def reserve(lab: Lab, demands: Iterable[Demand], **fields: object) -> dict[str, Any]:
    """Post one request that has to fit, and return its result."""
    result = _post(lab, demands, fields)
    if not result["accepted"]:
        raise LabError(f"the controller rejected a request that should fit: {result['reason']}")
    return result


def release(lab: Lab, request_id: str) -> None:
    reply = lab.api.call("DELETE", f"/v1/requests/{request_id}")
    if reply.status != HTTPStatus.NO_CONTENT:
        raise LabError(f"releasing {request_id} was answered {reply.status}: {reply.body['error']}")


def release_all(lab: Lab) -> None:
    for request in lab.api.get("/v1/requests"):
        release(lab, request["id"])


def _post(lab: Lab, demands: Iterable[Demand], fields: dict[str, object]) -> dict[str, Any]:
    reply = lab.api.call("POST", "/v1/requests", {"flows": [d.as_flow() for d in demands], **fields})
    if reply.status not in (HTTPStatus.CREATED, HTTPStatus.CONFLICT):
        raise LabError(f"a request was answered {reply.status}: {reply.body['error']}")
    return dict(reply.body)


class Stream:
    """A demand's sender and receivers. The receivers of a group join it by IGMP."""

    def __init__(self, lab: Lab, demand: Demand, frame_bytes: int = 1250) -> None:
        self.demand = demand
        self.interval_s = 8 * frame_bytes / (demand.mbps * 1e6)
        with ExitStack() as stack:
            self.receivers = [stack.enter_context(Receiver(lab, h, demand.port)) for h in demand.destinations]
            self.sender = stack.enter_context(
                Sender(lab, demand.source, demand.address, demand.port, size=frame_bytes - HEADER_BYTES)
            )
            if demand.is_multicast:
                for receiver in self.receivers:
                    receiver.join(demand.address)
            self._sockets = stack.pop_all()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._sockets.close()

    def start(self) -> Self:
        self.sender.start(self.interval_s)
        return self

    def has_delivered(self, first: int, count: int) -> bool:
        """Whether every receiver has ``count`` packets numbered ``first`` or later."""
        return all(sum(n >= first for n in receiver.numbers()) >= count for receiver in self.receivers)


def finish(streams: Sequence[Stream], timeout_s: float = 2.0) -> Tally:
    """Stop the senders, wait for the packets on their way, and count at every receiver."""
    for stream in streams:
        stream.sender.stop()
    return tally([(stream.sender, r) for stream in streams for r in stream.receivers], timeout_s)
