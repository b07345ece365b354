"""A fake network whose tests give times in seconds from when it came up."""

from datetime import UTC, datetime
from urllib.parse import urlencode

from tests.controller.fakes.network import flow
from tests.controller.fakes.packets import udp_frame
from tests.controller.operations.steps import Operated
from tests.solvers.cases import network_of

ZERO = 1_900_000_000


def at(seconds):
    return datetime.fromtimestamp(ZERO + seconds, UTC).isoformat().replace("+00:00", "Z")


def seconds(text):
    return text and datetime.fromisoformat(text).timestamp() - ZERO


def times(start=None, end=None):
    return {name: at(time) for name, time in (("starts_at", start), ("ends_at", end)) if time is not None}


class Booked(Operated):
    """Its links have 10 Mbit/s. Each booking gets a UDP port of its own, unless it names one."""

    def set_clock(self, to):
        self.epoch += ZERO + to - self.unix_time()
        return self

    def run_to(self, time):
        return self.run(ZERO + time - self.unix_time())

    def book(self, id_, start=None, end=None, mbps=6, ends=(1, 2), port=None, **fields):
        port = self.ports.setdefault(id_, port or 1000 + len(self.ports))
        return self.reserve(flow(*ends, mbps=mbps, port=port), id=id_, **times(start, end), **fields)

    def is_guaranteed(self, id_, source=1, target=2):
        """Whether a packet of it passes a reservation's rules, and arrives."""
        before = sum(entry.packets for entry in self.reserved_entries())
        got = self.carried(source, udp_frame(source, target, self.ports[id_]))
        return got == {target: 1} and sum(entry.packets for entry in self.reserved_entries()) > before

    def available(self, start=None, end=None, source="a", destination="b"):
        given = {name: at(time) for name, time in (("from", start), ("until", end)) if time is not None}
        query = urlencode({"source": source, "destination": destination} | given)
        status, body = self.call("GET", f"availability?{query}")
        assert status == 200, body
        return body


def booked(shape, seed=0, links=None, **options):
    links = {link: {"capacity_mbps": 10} | (links or {}).get(link, {}) for link in shape.split()}
    net = Booked(network_of(shape, links=links), seed, **options).started()
    net.ports = {}
    return net.set_clock(0)
