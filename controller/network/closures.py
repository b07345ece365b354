"""When each drain holds, and so what is closed during a span of time."""

from collections import defaultdict
from collections.abc import Collection, Mapping
from functools import cached_property, lru_cache
from typing import NamedTuple

from controller.network.drains import Closed, DrainTarget, closed_by
from controller.ports import Cable
from solvers.calendar import ALWAYS, NOW, Span
from solvers.placement import Route
from topologies.model import Link

_SETS_KEPT = 64


class Closure(NamedTuple):
    """That of a drain which is in force starts ``NOW``."""

    target: DrainTarget
    span: Span = ALWAYS

    @property
    def name(self) -> str:
        return f"switch {self.target.node}" if self.target.node else f"link {self.target.link}"

    @property
    def times(self) -> str:
        return self.span.words


class Closures:
    """They hold for one state of the links. ``ahead`` says whether any has yet to start."""

    def __init__(
        self,
        closures: Collection[Closure],
        suspects: Collection[str],
        links: Mapping[Cable, Link],
        in_doubt: Mapping[Cable, Link],
    ) -> None:
        self._all = sorted(closures, key=lambda closure: closure.span)
        self._suspects, self._links, self._in_doubt = suspects, links, in_doubt
        self._closed_by = lru_cache(_SETS_KEPT)(self._work_out)
        self.ahead = any(closure.span.start != NOW for closure in closures)
        self.now = self._closed_by(tuple(closure for closure in self._all if closure.span.start == NOW))

    def with_another(self, closure: Closure) -> "Closures":
        return Closures({*self._all, closure}, self._suspects, self._links, self._in_doubt)

    def during(self, span: Span) -> Closed:
        """Return what is closed at any moment of the span."""
        if span.start == NOW and not self.ahead:
            return self.now
        return self._closed_by(tuple(closure for closure in self._all if closure.span.overlaps(span)))

    def on(self, source: str, route: Route, span: Span) -> list[Closure]:
        """Return those that a route would meet during the span, the earliest first."""
        if not self._all:
            return []
        places = [self._of_node.get(source, ())]
        for hop in (*route.hops, *route.backup):
            places += self.of_link.get(hop.link, ()), self._of_node.get(hop.target, ())
        met = {closure for place in places for closure in place if closure.span.overlaps(span)}
        return sorted(met, key=lambda closure: (closure.span, closure.name))

    @cached_property
    def _of_node(self) -> dict[str, list[Closure]]:
        found = defaultdict(list)
        for closure in self._all:
            if closure.target.node is not None:
                found[closure.target.node].append(closure)
        return dict(found)

    @cached_property
    def of_link(self) -> dict[str, list[Closure]]:
        """A switch's closure is also that of its links."""
        by_target, found = defaultdict(list), defaultdict[str, list[Closure]](list)
        for closure in self._all:
            by_target[closure.target].append(closure)
        for cable, link in {**self._in_doubt, **self._links}.items():
            for target, closures in by_target.items():
                if target.covers(cable, link):
                    found[link.id] += closures
        return dict(found)

    def _work_out(self, closures: tuple[Closure, ...]) -> Closed:
        times = {closure.target: closure.times for closure in reversed(closures)}
        targets = {closure.target: times[closure.target] for closure in closures}
        return closed_by(targets, self._suspects, self._links, self._in_doubt)
