"""Where nodes are as time passes, in metres east and north of a network's south-west corner."""

import math
from bisect import bisect_right
from collections.abc import Iterable, Iterator, Mapping
from random import Random
from typing import NamedTuple

from topologies.errors import InputError, unknown
from topologies.geography import Position, distance_km, is_on_earth
from topologies.model import Network

Place = tuple[float, float]

FARTHEST_M = 1e6
_FASTEST_M_S = 1000.0
_METRES_PER_DEGREE = 1000 * distance_km((0, 0), (0, 1))


class Ground:
    """A flat map, true over some tens of kilometres. ``places`` has the nodes that have a position."""

    def __init__(self, network: Network) -> None:
        self._network = network
        known = {n.id: n.position for n in network.nodes if n.position and is_on_earth(n.position)}
        self._west, self._south = (min((p[axis] for p in known.values()), default=0.0) for axis in (0, 1))
        self._east_m = _METRES_PER_DEGREE * math.cos(math.radians(self._south))
        self.places: Mapping[str, Place] = {
            node: ((east - self._west) * self._east_m, (north - self._south) * _METRES_PER_DEGREE)
            for node, (east, north) in known.items()
        }

    def position(self, place: Place) -> Position:
        longitude = (self._west + place[0] / self._east_m + 180) % 360 - 180
        return round(longitude, 8), round(max(-90, min(90, self._south + place[1] / _METRES_PER_DEGREE)), 8)

    def require_movable(self, nodes: Iterable[str]) -> None:
        for node in nodes:
            if node not in self._network.node:
                raise InputError(unknown("node", str(node), self._network.node))
        ends = [end for k in self._network.links if k.channel is not None for end in (k.source, k.target)]
        if not ends:
            raise InputError(f"{self._network.name} has no wireless links, so its nodes do not move")
        if lacking := [node for node in (*ends, *nodes) if node not in self.places]:
            raise InputError(f"for nodes to move, {lacking[0]} needs a pos: its longitude and latitude")


class Waypoint(NamedTuple):
    time_s: float
    place: Place


class Track:
    """A node's way: straight from each waypoint to the next. It stays at the last."""

    def __init__(self, waypoints: Iterable[Waypoint]) -> None:
        self._ahead = iter(waypoints)
        self._passed = [next(self._ahead)]

    def at(self, time_s: float) -> Place:
        while self._passed[-1].time_s <= time_s and (waypoint := next(self._ahead, None)):
            self._passed.append(waypoint)
        index = bisect_right(self._passed, time_s, key=lambda waypoint: waypoint.time_s)
        if index == len(self._passed):
            return self._passed[-1].place
        (since, (east, north)), (until, goal) = self._passed[index - 1 : index + 1]
        share = (time_s - since) / (until - since)
        return east + share * (goal[0] - east), north + share * (goal[1] - north)


def random_waypoint(
    ground: Ground, starts: Mapping[str, Place], speed_m_s: float, seed: int
) -> dict[str, Track]:
    """Each node heads for one random point after another, within the network's extent, without a pause."""
    if not (isinstance(speed_m_s, int | float) and 0 < speed_m_s <= _FASTEST_M_S):
        raise InputError(f"a speed is above 0 and at most {_FASTEST_M_S:g} m/s, and not {speed_m_s!r}")
    width, height = (max(1.0, *(place[axis] for place in ground.places.values())) for axis in (0, 1))

    def wander(place: Place, chance: Random) -> Iterator[Waypoint]:
        time_s = 0.0
        while True:
            yield Waypoint(time_s, place)
            goal = chance.uniform(0, width), chance.uniform(0, height)
            time_s, place = time_s + math.dist(place, goal) / speed_m_s, goal

    return {node: Track(wander(place, Random(f"{seed} {node}"))) for node, place in starts.items()}
