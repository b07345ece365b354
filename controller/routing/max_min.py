"""Max-min fair shares of links, by progressive filling (Bertsekas and Gallager, Data Networks, 6.5.2)."""

import heapq
from collections import defaultdict
from collections.abc import Hashable, Mapping, Sequence
from typing import NamedTuple


class Demand(NamedTuple):
    """It wants ``most``. Each unit of its share takes a ``weights`` amount of each of its links."""

    most: float
    weights: Mapping[Hashable, float]


def fair_shares(demands: Sequence[Demand], capacities: Mapping[Hashable, float]) -> list[float]:
    """All shares rise together, and each stops at its demand or when one of its links is full.

    A demand is treated as a link that it has to itself. A link's level, at which it would be full, only
    rises as shares stop elsewhere. So the heap is put right only when its top turns out to be stale.
    """
    left = [demand.most for demand in demands]
    users = [{place: 1.0} for place in range(len(demands))]
    links_of = [[place] for place in range(len(demands))]
    users_of: defaultdict[Hashable, dict[int, float]] = defaultdict(dict)
    for place, demand in enumerate(demands):
        for link, weight in demand.weights.items():
            users_of[link][place] = weight
    for link, weights in users_of.items():
        for place in weights:
            links_of[place].append(len(users))
        left.append(capacities[link])
        users.append(weights)
    rising = [sum(weights.values()) for weights in users]

    def level_of(link: int) -> float:
        return max(0.0, left[link] / rising[link])

    shares, heap = [0.0] * len(demands), sorted((level_of(link), link) for link in range(len(users)))
    while heap:
        level, full = heapq.heappop(heap)
        if users[full] and level_of(full) > level:
            heapq.heappush(heap, (level_of(full), full))
            continue
        for place in list(users[full]):
            shares[place] = level
            for link in links_of[place]:
                weight = users[link].pop(place)
                left[link] -= weight * level
                rising[link] -= weight
    return shares
