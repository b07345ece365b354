"""The outcome of an offline run. See docs/reference/formats.md."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from typing import Any

from solvers.failures import LinkFailure
from solvers.results import ResultReport

FORMAT_VERSION = 1


@dataclass(frozen=True)
class Solution:
    """One result per request, in order. ``loads`` has the links that carry any, by id, the fullest first."""

    solver: str
    results: tuple[ResultReport, ...]
    highest_load: float = 0.0
    least_possible_load: float | None = None
    failures: tuple[LinkFailure, ...] | None = None
    loads: Mapping[str, float] = field(default_factory=dict, hash=False)

    @property
    def accepted(self) -> int:
        return sum(result.accepted for result in self.results)

    @property
    def rejected(self) -> int:
        return len(self.results) - self.accepted

    @property
    def active_links(self) -> int:
        """How many links carry a route or a control path, in either direction."""
        routes = (route.hops for result in self.results for route in result.routes or ())
        control = (path.hops for result in self.results for path in result.control_paths or ())
        return len({hop.link for hops in (*routes, *control) for hop in hops})

    def to_dict(self) -> dict[str, Any]:
        """Return what ``flowloom solve --json`` prints."""
        summary = {
            "accepted": self.accepted,
            "rejected": self.rejected,
            "active_links": self.active_links,
            "highest_load": self.highest_load,
            "least_possible_load": self.least_possible_load,
        }
        document = {
            "version": FORMAT_VERSION,
            "solver": self.solver,
            "results": [result.model_dump(mode="json", exclude_none=True) for result in self.results],
            "summary": {name: figure for name, figure in summary.items() if figure is not None},
        }
        if self.failures is None:
            return document
        return document | {"failures": [asdict(one) | {"lost": list(one.lost)} for one in self.failures]}
