"""Many paths at once, as arrays."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any, Self, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

Floats: TypeAlias = NDArray[np.floating[Any]]
Ints: TypeAlias = NDArray[np.integer[Any]]
Bools: TypeAlias = NDArray[np.bool_]
Sparse: TypeAlias = "csr_array[Any, tuple[int, int]]"

END = -1


@dataclass(frozen=True, eq=False)
class Paths:
    """Path i serves ``pairs[i]``, which is a place in a flattened matrix: source * nodes + destination.

    ``hops[i]`` holds its arcs in order, by their places in ``network.arcs``, and is filled up with END.
    """

    pairs: Ints
    hops: Ints
    arc_count: int

    @classmethod
    def of(cls, paths: Iterable[tuple[int, Sequence[int]]], arc_count: int) -> Self:
        """Take a pair and its arcs for each path."""
        listed = list(paths)
        width = max((len(arcs) for _, arcs in listed), default=1)
        hops = np.array([(*arcs, *[END] * (width - len(arcs))) for _, arcs in listed], np.int32)
        return cls(np.array([pair for pair, _ in listed], np.intp), hops.reshape(-1, width), arc_count)

    @classmethod
    def joined(cls, *parts: Self) -> Self:
        width = max(part.hops.shape[1] for part in parts)
        hops = [np.pad(p.hops, ((0, 0), (0, width - p.hops.shape[1])), constant_values=END) for p in parts]
        return cls(np.concatenate([part.pairs for part in parts]), np.concatenate(hops), parts[0].arc_count)

    def __len__(self) -> int:
        return len(self.pairs)

    def __getitem__(self, chosen: Ints | Bools) -> Self:
        return type(self)(self.pairs[chosen], self.hops[chosen], self.arc_count)

    def __iter__(self) -> Iterator[tuple[int, tuple[int, ...]]]:
        """Yield what ``of`` takes."""
        is_hop = self.hops != END
        arcs, ends = tuple(self.hops[is_hop].tolist()), is_hop.sum(axis=1).cumsum().tolist()
        return zip(self.pairs.tolist(), (arcs[a:b] for a, b in pairwise([0, *ends])), strict=True)

    def arcs_of(self, path: int) -> tuple[int, ...]:
        return tuple(arc for arc in self.hops[path].tolist() if arc != END)

    def least(self, by_arc: Floats | Bools) -> Floats:
        """Return the least value along each path, and at most 1."""
        values = np.ones(1 + self.arc_count)
        np.minimum(by_arc, 1.0, out=values[1:])
        least: Floats = values.take(self._by_hop, mode="clip").min(axis=0)  # That mode checks least.
        return least

    @cached_property
    def _by_hop(self) -> Ints:
        """A row for each hop, since NumPy is far quicker to reduce a few long rows than many short ones.

        Here the arcs count from 1, and END is 0.
        """
        return np.ascontiguousarray(self.hops.T, np.intp) - END

    @cached_property
    def crossings(self) -> Sparse:
        """A row for each path, with a 1 for each of its arcs."""
        is_hop = self.hops != END
        starts = np.append(0, is_hop.sum(axis=1).cumsum()).astype(np.int32)
        ones = np.ones(starts[-1], np.float32)
        return csr_array((ones, self.hops[is_hop], starts), shape=(len(self), self.arc_count))

    @cached_property
    def by_arc(self) -> Sparse:
        """The same, with a row for each arc."""
        by_arc: Sparse = self.crossings.T.tocsr().astype(np.float64)
        return by_arc
