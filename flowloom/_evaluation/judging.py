"""One method on a run of steps: what it plans from the past, and what that does to the next matrix."""

import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

from solvers.engineering.methods import Method, MethodError, method_named
from solvers.engineering.model import Model, Routing
from topologies.model import Network
from topologies.series.model import Series

Figures = dict[str, float]


@dataclass(frozen=True)
class Conditions:
    """``failed`` links are down throughout. With ``tries_failures``, each other link also fails in turn."""

    network: Network
    failed: Sequence[str] = ()
    tries_failures: bool = False
    threshold: float = 0.0


class Judge:
    def __init__(self, conditions: Conditions) -> None:
        self._conditions = conditions
        self._model = Model(conditions.network, conditions.failed)

    def steps(
        self, method: Method, series: Series, start: int, note: Callable[[str], None]
    ) -> Iterator[Figures]:
        """Judge the steps from ``start`` on. The one before it is planned too, to count what changes."""
        if method.succession:
            method = replace(method, plan=method.succession(self._conditions.threshold))
        before = self._plan(method, series, start - 1, note) if start else None
        for step in range(start, len(series)):
            began = time.perf_counter()
            routing = self._plan(method, series, step, note)
            plan_ms = 1000 * (time.perf_counter() - began)
            outcome = routing.outcome(series[step])
            figures = {
                "highest_load": outcome.highest_load,
                "delivered": outcome.delivered,
                "delay_ms": outcome.delay_ms,
                "routes_changed": 0 if before in (None, routing) else routing.changed_pairs(before),
                "plan_ms": plan_ms,
            }
            if failures := [routing.after_failure(model).outcome(series[step]) for model in self._damaged]:
                figures["failure_highest_load"] = max(failure.highest_load for failure in failures)
                figures["failure_delivered"] = min(failure.delivered for failure in failures)
            yield figures
            before = routing

    def _plan(self, method: Method, series: Series, step: int, note: Callable[[str], None]) -> Routing:
        """A user's method may count on a history, since a live one is asked only once there is one."""
        history = series[: step + method.foresees]
        try:
            with warnings.catch_warnings(action=None if len(history) else "ignore"):
                return method.plan(self._model, history)
        except MethodError as error:
            if len(history) or len(series) == 1:
                raise MethodError(f"step {step}: {error}") from error.__cause__
        note(f"{method.name} plans nothing from an empty history, so step 0 follows the standing routes")
        return self._model.standing

    @cached_property
    def _damaged(self) -> list[Model]:
        network, failed = self._conditions.network, self._conditions.failed
        links = [link for link in network.link if link not in failed and self._conditions.tries_failures]
        return [Model(network, [*failed, link], self._model.metrics) for link in links]


def judge_apart(conditions: Conditions, name: str, series: Series, start: int) -> list[Figures]:
    """Run a built-in method in a worker."""
    return list(Judge(conditions).steps(method_named(name), series, start, print))
