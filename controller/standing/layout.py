"""What the owners of standing rules share: the network as they see it, and how they report back."""

from collections.abc import Callable
from dataclasses import dataclass, field

from controller.ports import Cable
from controller.routing.context import Context
from controller.standing.next_hops import (
    Graph,
    NextHops,
    graph_of,
    next_hops_with_alternates,
    shortest_next_hops,
)
from controller.switches.owner import Owner


@dataclass
class Layout:
    """The links between connected switches at one moment, and those of them that broadcasts follow."""

    cables: dict[Cable, str] = field(default_factory=dict)  # With the ids of their links.
    tree: frozenset[Cable] = frozenset()

    def __post_init__(self) -> None:
        self.graph: Graph = graph_of(self.cables)
        self._tree_graph = graph_of(self.tree & self.cables.keys())
        self._next_hops: dict[int, dict[int, NextHops]] = {}

    def next_hops_to(self, dpid: int) -> dict[int, NextHops]:
        if dpid not in self._next_hops:
            self._next_hops[dpid] = next_hops_with_alternates(self.graph, dpid)
        return self._next_hops[dpid]

    def along_the_tree_to(self, dpid: int) -> dict[int, NextHops]:
        return shortest_next_hops(self._tree_graph, dpid)


class StandingOwner(Owner):
    """Its rules never expire. Links and switches that go are no news to it: it is told of the new layout."""

    def __init__(
        self, context: Context, on_progress: Callable[[], None], on_refusal: Callable[[str], None]
    ) -> None:
        self.is_confirmed = True
        self._context = context
        self._on_progress = on_progress
        self._on_refusal = on_refusal

    def installed(self) -> None:
        self.is_confirmed = True
        self._on_progress()

    def lost(self, reason: str) -> None:
        self._on_refusal(reason)

    def disturbed(self, reason: str) -> None:
        pass

    def in_doubt(self, reason: str) -> None:
        pass
