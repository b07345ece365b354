"""The routing methods by name. A method plans from the matrices so far, of which there may be none."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from solvers.engineering.auto import RECENT, Succession
from solvers.engineering.balancing import balance
from solvers.engineering.linear import best_over, optimum
from solvers.engineering.model import Model, Routing
from solvers.engineering.paths import Floats
from solvers.method_registry import DEFAULT_METHOD, UserFunction, added_function
from solvers.plugins import describe_crash
from topologies.errors import InputError, printable

K = 4

Planner = Callable[[Model, Floats], Routing]


class MethodError(RuntimeError):
    """A user's method crashed, or gave routes that cannot be followed. The message says where."""


@dataclass(frozen=True)
class Method:
    """``plan`` takes a model and a series. If it ``foresees``, that ends with the step it is judged on.

    A method that plans on from its last routes has a ``succession``, which makes its planner for a threshold.
    Then ``plan`` gives what the first step would, without a threshold.
    """

    name: str
    plan: Planner
    foresees: bool = False
    succession: Callable[[float], Planner] | None = None


def _k_paths(model: Model, _: Floats) -> Routing:
    return model.weighted(paths := model.k_paths(K), np.ones(len(paths)))


def _last_matrix(model: Model, history: Floats) -> Routing:
    return best_over(model, model.k_paths(K), history[-1:]) if len(history) else model.standing


_METHODS = {
    method.name: method
    for method in (
        Method(
            DEFAULT_METHOD, lambda model, history: balance(model, history[-RECENT:]), succession=Succession
        ),
        Method("standing", lambda model, _: model.standing),
        Method("ecmp", lambda model, _: model.ecmp),
        Method("ospf", lambda model, _: model.ospf),
        Method("k-paths", _k_paths),
        Method("last-matrix", _last_matrix),
        Method("optimum", lambda m, past: optimum(m, past[-1]) if len(past) else m.standing, foresees=True),
    )
}


def method_named(name: str) -> Method:
    """Find a registered method. Names arrive over HTTP, so one is never taken as a path or a module."""
    return _METHODS.get(name) or users_method(name, added_function(name))


def users_method(name: str, function: UserFunction) -> Method:
    return Method(name, partial(_ask_user, name, function))


def _ask_user(name: str, function: UserFunction, model: Model, history: Floats) -> Routing:
    """It is not shown the failed links, and cannot change the series."""
    history = history.view()
    history.flags.writeable = False
    try:
        routes = function(model.working_network, history)
        routes = list(routes) if isinstance(routes, Iterator) else routes
    except (Exception, SystemExit) as error:
        cause = describe_crash(error, getattr(getattr(function, "__code__", None), "co_filename", None))
        raise MethodError(printable(f"method {name} failed: {cause}")) from error
    try:
        return model.read(routes)
    except InputError as error:
        raise MethodError(f"method {name} gave wrong routes: {error}") from None
