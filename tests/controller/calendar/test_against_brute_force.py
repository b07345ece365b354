"""Random bookings, drains, restarts and changes of the clock, against trying every path and moment."""

import random
import re
from dataclasses import dataclass
from itertools import pairwise, permutations

import networkx as nx

from tests.controller.calendar.steps import booked, seconds, times

SHAPE, NODES, CAPACITY = "ab bc ac cd", "abcd", 10
GRAPH = nx.Graph(map(tuple, SHAPE.split()))
# Times are whole slots, and the clock always stands in the middle of one.
SLOT_S, SLOTS, STEPS = 1000, 24, 70
NEVER = 2 * SLOTS


def link_of(arc):
    return "".join(sorted(arc))


@dataclass
class Held:
    """Once it has started, it holds its room at all times before its end, however the clock is set."""

    start: int
    end: int
    mbps: int = 0
    ends: tuple = ()
    link: str = ""
    arcs: tuple = ()

    def is_at(self, slot):
        return self.start <= slot < self.end


class Model:
    def __init__(self, seed):
        self.rng, self.net, self.now = random.Random(seed), booked(SHAPE, seed).set_clock(SLOT_S / 2), 0
        self.bookings, self.drains, self.verdicts = {}, {}, set()

    # Brute force.

    def free(self, arc, slot, but=None):
        if any(drain.link == link_of(arc) and drain.is_at(slot) for drain in self.drains.values()):
            return 0
        others = (held for held in self.bookings.values() if held is not but)
        return CAPACITY - sum(held.mbps for held in others if arc in held.arcs and held.is_at(slot))

    def widest(self, ends, slots, but=None):
        paths = nx.all_simple_paths(GRAPH, *ends)
        return max(
            min(self.free(arc, slot, but) for arc in pairwise(path) for slot in slots) for path in paths
        )

    def slots(self, start, end):
        return range(max(start, self.now), end)

    # What may happen.

    def span(self):
        start = self.rng.choice([self.now, *range(self.now + 1, self.now + 8)])
        end = NEVER if self.rng.random() < 0.1 else start + self.rng.randint(1, 5)
        asked = None if start == self.now else start * SLOT_S, None if end == NEVER else end * SLOT_S
        return -1 if start == self.now else start, end, asked

    def book(self):
        start, end, asked = self.span()
        held = Held(start, end, self.rng.randint(3, 9), self.rng.choice([*permutations(NODES, 2)]))
        id_, fits = f"r{len(self.net.ports)}", self.widest(held.ends, self.slots(start, end)) >= held.mbps
        status, body = self.net.book(id_, *asked, held.mbps, [NODES.index(node) + 1 for node in held.ends])
        assert status == (201 if fits else 409), body
        self.verdicts.add(status)
        if fits:
            self.bookings[id_] = held
        elif found := re.fullmatch(
            r"link (.)(.) has (\d+) Mbit/s free, \d+ needed, at (\S+)", body["reason"]
        ):
            slot, arcs = int(seconds(found[4]) // SLOT_S), (found.group(1, 2), found.group(2, 1))
            assert slot in self.slots(start, end)
            assert int(found[3]) in [self.free(arc, slot) for arc in arcs]

    def move(self):
        """A scheduled booking gets other times, and a running one another end."""
        if self.bookings:
            (id_, held), (start, end, asked) = self.rng.choice([*self.bookings.items()]), self.span()
            start, fields = (
                (-1, times(None, asked[1]))
                if held.start < 0
                else (start, {"starts_at": None} | times(*asked))
            )
            fits = self.widest(held.ends, self.slots(start, end), but=held) >= held.mbps
            status, body = self.net.change(id_=id_, **{"ends_at": None} | fields)
            assert status == (200 if fits else 409), body
            if fits:
                held.start, held.end = start, end

    def drain(self):
        """The model knows nothing of the ways round that running reservations book for later."""
        (start, end, asked), link = self.span(), self.rng.choice(SHAPE.split())
        on_it = [held for held in self.bookings.values() if link in map(link_of, held.arcs)]
        met = [held for held in on_it if any(map(held.is_at, self.slots(start, end)))]
        if end == NEVER or (start > 0 and any(held.start < 0 for held in met)):
            return
        status, body = self.net.drain(link=link, **times(*asked))
        assert status == 201 or met, body
        assert status == 409 or not (met and link == "cd")
        if status == 201:
            self.drains[body["id"]] = Held(start, end, link=link)

    def release(self):
        if self.bookings:
            self.net.release(id_ := self.rng.choice([*self.bookings]))
            del self.bookings[id_]

    def set_the_clock(self):
        self.now = max(0, min(SLOTS, self.now + self.rng.choice([-3, -1, 1, 1, 2, 4])))
        self.net.set_clock((self.now + 0.5) * SLOT_S)
        for things in (self.bookings, self.drains):
            for id_, held in list(things.items()):
                held.start = -1 if held.start <= self.now else held.start
                if held.end <= self.now:
                    del things[id_]

    def restart(self):
        self.net.restarted()

    # What must hold after each.

    def check(self):
        reports = self.net.run(0.3).reports()
        wanted = {
            id_: ("active" if held.start < 0 else "scheduled", None) for id_, held in self.bookings.items()
        }
        assert {id_: (report.state, report.reason) for id_, report in reports.items()} == wanted
        waiting = {drain["id"]: drain["state"] == "scheduled" for drain in self.net.get("drains")}
        assert waiting == {id_: drain.start > 0 for id_, drain in self.drains.items()}
        for id_, held in self.bookings.items():
            held.arcs = tuple((hop.source, hop.target) for hop in reports[id_].routes[0].hops)
        for id_, held in self.bookings.items():
            slots = self.slots(held.start, held.end)
            assert all(self.free(arc, slot, but=held) >= held.mbps for arc in held.arcs for slot in slots)
            hosts = (NODES.index(node) + 1 for node in held.ends)
            assert self.net.is_guaranteed(id_, *hosts) == (held.start < 0)
        source, target = ends = self.rng.sample(NODES, 2)
        answer, slots = self.net.available(source=source, destination=target), self.slots(0, NEVER)
        steps = {
            int(seconds(interval["from"]) // SLOT_S): interval["mbps"] for interval in answer["intervals"]
        }
        said = [steps[max(step for step in steps if step <= slot)] for slot in slots]
        assert (said, answer["mbps"]) == ([self.widest(ends, [s]) for s in slots], self.widest(ends, slots))


def play(seed):
    model = Model(seed)
    weights = {
        model.book: 18,
        model.move: 4,
        model.drain: 3,
        model.release: 2,
        model.set_the_clock: 6,
        model.restart: 1,
    }
    for step in model.rng.choices([*weights], [*weights.values()], k=STEPS):
        step()
        model.check()
    assert model.verdicts == {201, 409}


def test_the_controller_agrees_with_brute_force():
    """tests/soak plays more seeds."""
    play(0)
