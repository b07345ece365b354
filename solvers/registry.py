"""The solvers by name. A module is imported only when its solver is wanted, since some are heavy."""

import dataclasses
import pkgutil
from collections.abc import Callable, Mapping
from types import GenericAlias
from typing import Any

from pydantic import ConfigDict, TypeAdapter, ValidationError

from solvers.plugins import added_solvers
from solvers.solver import Solver
from topologies.errors import InputError, unknown
from topologies.forms import describe_problems

DEFAULT_SOLVER = "auto"

_SOLVERS = {
    "auto": "solvers.auto:Auto",
    "balance": "solvers.balance:Balance",
    "min-cost": "solvers.min_cost:MinCost",
    "embed-ilp": "solvers.embedding.ilp:EmbedIlp",
    "embed-ilp-split": "solvers.embedding.ilp:EmbedIlpSplit",
    "embed-ga": "solvers.embedding.ga:EmbedGa",
    "spea2": "solvers.energy.spea2:Spea2",
    "pareto-exact": "solvers.energy.pareto_exact:ParetoExact",
    "mod-spr": "solvers.energy.mod_spr:ModSpr",
    "ofmaa": "solvers.multicast.ofmaa:Ofmaa",
    "placement-ilp": "solvers.multicast.placement_ilp:PlacementIlp",
    "unicast": "solvers.multicast.unicast:Unicast",
    "active-links": "solvers.active_links.greedy:ActiveLinks",
    "active-links-ilp": "solvers.active_links.ilp:ActiveLinksIlp",
    "larac": "solvers.active_links.larac:Larac",
    "spd": "solvers.active_links.spd:Spd",
    "widest-shortest": "solvers.active_links.widest_shortest:WidestShortest",
    "bottleneck-ga": "solvers.bottleneck.ga:BottleneckGa",
    "bottleneck-exact": "solvers.bottleneck.exact:BottleneckExact",
}

# A controller holds the in-band control paths itself, and no solver may make up a place for it.
_LIVE_PARAMETERS: dict[str, dict[str, object]] = {
    DEFAULT_SOLVER: {"control_paths": False},
    **{name: {"controllers": 0} for name in ("spea2", "pareto-exact", "mod-spr")},
}


def live_parameters(name: str) -> dict[str, object]:
    """Return the defaults that a solver has in a controller, where they are not those that it has offline."""
    return dict(_LIVE_PARAMETERS.get(name, {}))


def solver_names() -> list[str]:
    """List Flowloom's solvers, then those that the operator has added. No solver is imported."""
    return list(dict.fromkeys([*_SOLVERS, *_added()]))


def solver_class(name: str) -> type[Solver]:
    """Find a registered solver. Names arrive over HTTP, so one is never taken as a path or a module."""
    if name in _SOLVERS:
        found: type[Solver] = pkgutil.resolve_name(_SOLVERS[name])
        return found
    added = _added()
    if name not in added:
        raise InputError(unknown("solver", name, [*_SOLVERS, *added]))
    return added[name]()


def _added() -> dict[str, Callable[[], type[Solver]]]:
    return added_solvers(reserved=_SOLVERS)


def create_solver(name: str, parameters: Mapping[str, object] | None = None) -> Solver:
    """Build a registered solver. Parameter values may be text, as they come from a command line."""
    return build_solver(name, solver_class(name), parameters)


def build_solver(name: str, cls: type[Solver], parameters: Mapping[str, object] | None = None) -> Solver:
    valid = [field.name for field in dataclasses.fields(cls) if field.init]
    for key in parameters or {}:
        if key not in valid:
            raise InputError(f"solver {name}: {unknown('parameter', key, valid)}")
    # A solver may keep state of any type in its other fields. Pydantic takes that setting only from
    # something around a dataclass, hence the tuple.
    wrapped: Any = GenericAlias(tuple, cls)
    adapter = TypeAdapter[tuple[Solver]](wrapped, config=ConfigDict(arbitrary_types_allowed=True))
    try:
        (solver,) = adapter.validate_python([dict(parameters or {})])
    except ValidationError as error:
        problems = error.errors()
        for problem in problems:
            problem["loc"] = problem["loc"][1:]
        raise InputError(f"solver {name}: {describe_problems(problems)}") from None
    solver.warm_up()
    return solver
