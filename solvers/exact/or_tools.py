"""Runs OR-Tools the same way for every exact model: one thread, a seed, a time limit and a gap.

A run that ends before its time limit is repeatable. One that the limit stops depends on the machine.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import timedelta
from enum import Enum, auto
from typing import Annotated, Generic, TypeVar

from ortools.math_opt.python import mathopt  # type: ignore[import-untyped]
from ortools.sat.python import cp_model
from pydantic import Field

from solvers.exact.native_output import stdout_diverted
from solvers.placement import Rejection

TimeLimit = Annotated[float, Field(gt=0, le=86_400, description="Seconds that one search may take.")]

_SEEDS = 2**31 - 1
_Values = TypeVar("_Values")


class Unsolved(Enum):
    INFEASIBLE = auto()  # proved to have no solution
    OUT_OF_TIME = auto()  # stopped before a solution or a proof


@dataclass(frozen=True, slots=True)
class Solved(Generic[_Values]):
    """``gap`` is how far the objective may be from the optimum, as a share; 0 is a proof."""

    values: _Values
    gap: float


def out_of_time(time_limit_s: float) -> Rejection:
    return Rejection(f"out of time: no placement was found in {time_limit_s:g} s; raise time_limit_s")


def relative_gap(objective: float, bound: float) -> float:
    """Return the distance between an objective and its bound as a share of the larger, at most 1."""
    if math.isinf(bound):
        return 1.0
    return min(1.0, abs(objective - bound) / (max(abs(objective), abs(bound)) or 1.0))


def solve_cp_sat(
    model: cp_model.CpModel, time_limit_s: float, seed: int, **parameters: int
) -> Solved[cp_model.CpSolver] | Unsolved:
    """Solve an integer model. ``parameters`` are further fields of CP-SAT's ``SatParameters``."""
    solver = cp_model.CpSolver()
    solver.parameters.num_workers = 1
    solver.parameters.random_seed = seed % _SEEDS
    solver.parameters.max_time_in_seconds = max(0.0, time_limit_s)
    solver.parameters.catch_sigint_signal = False
    for name, value in parameters.items():
        setattr(solver.parameters, name, value)
    status = solver.solve(model)
    if status == cp_model.OPTIMAL:
        return Solved(solver, 0.0)
    if status == cp_model.FEASIBLE:
        return Solved(solver, relative_gap(solver.objective_value, solver.best_objective_bound))
    if status == cp_model.MODEL_INVALID:
        raise ValueError(f"CP-SAT refused the model: {model.validate()}")
    return Unsolved.INFEASIBLE if status == cp_model.INFEASIBLE else Unsolved.OUT_OF_TIME


def solve_mip(
    model: mathopt.Model,
    time_limit_s: float,
    seed: int,
    back_end: mathopt.SolverType,
    hint: Mapping[mathopt.Variable, float] | None = None,
) -> Solved[dict[mathopt.Variable, float]] | Unsolved:
    """Solve a bounded linear model with GSCIP, HIGHS or CP_SAT, starting from the solution ``hint``."""
    parameters = mathopt.SolveParameters(
        time_limit=timedelta(seconds=max(0.0, time_limit_s)),
        random_seed=seed % _SEEDS,
        relative_gap_tolerance=0.0,
    )
    if back_end is mathopt.SolverType.HIGHS:
        parameters.highs.int_options["threads"] = 1
    else:
        parameters.threads = 1
    hints = [mathopt.SolutionHint(variable_values=dict(hint))] if hint else []
    start = mathopt.ModelSolveParameters(solution_hints=hints)
    with stdout_diverted:  # HiGHS prints a debugging line now and then, whatever its options say.
        result = mathopt.solve(model, back_end, params=parameters, model_params=start)
    reasons = mathopt.TerminationReason
    match result.termination.reason:
        case reasons.OPTIMAL:
            return Solved(result.variable_values(), 0.0)
        case reasons.FEASIBLE:
            gap = relative_gap(result.objective_value(), result.best_objective_bound())
            return Solved(result.variable_values(), gap)
        case reasons.INFEASIBLE | reasons.INFEASIBLE_OR_UNBOUNDED:
            return Unsolved.INFEASIBLE
        case reasons.NO_SOLUTION_FOUND:
            return Unsolved.OUT_OF_TIME
    raise RuntimeError(f"{back_end.name} failed: {result.termination.detail}")
