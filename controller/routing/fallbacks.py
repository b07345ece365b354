"""Counts and reports the traffic that a solver which the user named does not route."""

from collections import Counter
from collections.abc import Iterable, Iterator

from controller.journal import Journal
from controller.routing.solver_session import Cause
from solvers.registry import DEFAULT_SOLVER


class Fallbacks:
    """``counts`` is by solver and cause. A cause is an event of its own, so that none drowns another."""

    def __init__(self, journal: Journal, solvers: Iterable[str]) -> None:
        self.named_solvers = [solver for solver in dict.fromkeys(solvers) if solver != DEFAULT_SOLVER]
        self.counts = Counter({(solver, cause): 0 for solver in self.named_solvers for cause in Cause})
        self.shared_routes = 0
        self._journal = journal

    def note(self, solver: str, cause: Cause, flow: str, reason: str, instead: str) -> None:
        self.counts[solver, cause] += 1
        text = f"solver {solver} does not route {flow}: {reason}; {instead}"
        self._journal.warning(f"fallback.{cause}", text, solver=solver, flow=flow, reason=reason)

    def shared_route_opened(self, name: str, mac: str) -> None:
        """The flows that it takes never reach the controller, so they cannot be counted."""
        self.shared_routes += 1
        if self.named_solvers:
            text = f"opened {name}, whose new flows solver {' or '.join(self.named_solvers)} will not see"
            self._journal.warning("shared.opened", text, mac=mac)
        else:
            self._journal.info("shared.opened", f"opened {name}", mac=mac)

    def notices(self) -> Iterator[str]:
        for solver in self.named_solvers:
            if times := [f"{cause}: {n:,}" for cause in Cause if (n := self.counts[solver, cause])]:
                yield f"some traffic has not taken the routes of solver {solver} ({', '.join(times)})"
            if self.shared_routes:
                yield f"new flows to {self.shared_routes} hosts take shared routes, unseen by solver {solver}"
