"""The nftables rules by which the radios of a clique share their channel on the built-in medium.

Each clique is a chain with one token bucket, which every frame that takes its airtime has to pass.
"""

from collections import Counter, defaultdict
from collections.abc import Iterator

from mininet_scripts.plan.radios import Radio
from mininet_scripts.radios.reach import Reach

_LEAST_BYTES_PER_S, _MOST_BYTES_PER_S = 125, 10**10  # Beyond that, the kernel's arithmetic overflows.
_BURST_BYTES = 2000  # The kernel adds one second's worth.


class Airtime:
    """A clique's chain is named by its channel and its place there, so its bucket outlasts a change."""

    def __init__(self, reach: Reach) -> None:
        self.buckets: dict[str, list[str]] = {}
        self._taken: defaultdict[Radio, defaultdict[Radio, set[str]]] = defaultdict(lambda: defaultdict(set))
        capacities, counted = reach.radios.network.channels, Counter[str]()
        for clique in reach.cliques:
            channel = clique[0][0].channel
            counted[channel] += 1
            name = f"clique{list(capacities).index(channel)}-{counted[channel]}"
            rate = min(_MOST_BYTES_PER_S, max(_LEAST_BYTES_PER_S, round(capacities[channel] * 1e6 / 8)))
            self.buckets[name] = [f"limit rate over {rate} bytes/second burst {_BURST_BYTES} bytes drop"]
            for one, other in clique:
                self._taken[one][other].add(name)
                self._taken[other][one].add(name)

    def rules_of(self, radio: Radio) -> Iterator[str]:
        """A frame for one neighbour takes airtime in the cliques of that link.

        Nothing tells whom a multicast frame is for, so it takes it in those that all the radio's links share.
        """
        if by_neighbour := self._taken.get(radio):
            always = set.intersection(*by_neighbour.values())
            yield from (f"jump {name}" for name in sorted(always))
            for neighbour, names in sorted(by_neighbour.items()):
                yield from (f"ether daddr {neighbour.address} jump {name}" for name in sorted(names - always))
