"""The solvers by name. A module is imported only when its solver is wanted, since some are heavy."""

import dataclasses
import pkgutil
from collections.abc import Mapping

from pydantic import TypeAdapter, ValidationError

from solvers.solver import Solver
from topologies.errors import InputError, unknown
from topologies.forms import describe_problems

DEFAULT_SOLVER = "auto"

_SOLVERS = {
    "auto": "solvers.auto:Auto",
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
    "bottleneck-ga": "solvers.bottleneck.ga:BottleneckGa",
    "bottleneck-exact": "solvers.bottleneck.exact:BottleneckExact",
}


def solver_names() -> list[str]:
    return list(_SOLVERS)


def solver_class(name: str) -> type[Solver]:
    if name not in _SOLVERS:
        raise InputError(unknown("solver", name, _SOLVERS))
    found: type[Solver] = pkgutil.resolve_name(_SOLVERS[name])
    return found


def create_solver(name: str, parameters: Mapping[str, object] | None = None) -> Solver:
    """Build a solver. Parameter values may be text, as they come from a command line."""
    cls = solver_class(name)
    valid = [field.name for field in dataclasses.fields(cls) if field.init]
    for key in parameters or {}:
        if key not in valid:
            raise InputError(f"solver {name}: {unknown('parameter', key, valid)}")
    try:
        solver = TypeAdapter(cls).validate_python(dict(parameters or {}))
    except ValidationError as error:
        raise InputError(f"solver {name}: {describe_problems(error.errors())}") from None
    solver.warm_up()
    return solver
