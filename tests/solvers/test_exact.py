import random
import subprocess
import sys

import pytest
from ortools.math_opt.python import mathopt
from ortools.sat.python import cp_model

from solvers.exact.or_tools import Unsolved, relative_gap, solve_cp_sat, solve_mip

WEIGHTS = random.Random(0).sample(range(10**4, 10**5), 40)


def subset_sum(back_end, weights, total, time_limit_s):
    """Look for the fewest weights that add up to ``total``."""
    if back_end is None:
        model = cp_model.CpModel()
        taken, add = [model.new_bool_var("") for _ in weights], model.add
    else:
        model = mathopt.Model()
        taken, add = [model.add_binary_variable() for _ in weights], model.add_linear_constraint
    add(sum(weight * chosen for weight, chosen in zip(weights, taken, strict=True)) == total)
    model.minimize(sum(taken))
    if back_end is None:
        return solve_cp_sat(model, time_limit_s, seed=-1)
    return solve_mip(model, time_limit_s, -1, back_end)


@pytest.mark.parametrize("back_end", [None, mathopt.SolverType.GSCIP, mathopt.SolverType.HIGHS])
def test_a_proof_an_impossibility_and_a_timeout_are_told_apart(back_end):
    assert subset_sum(back_end, [2, 4, 6], 6, 10).gap == 0
    assert subset_sum(back_end, [2, 4, 6], 5, 10) is Unsolved.INFEASIBLE
    assert subset_sum(back_end, WEIGHTS, sum(WEIGHTS[::2]), 0) is Unsolved.OUT_OF_TIME


def test_the_gap_is_a_share():
    pairs = [(10, 9), (9, 10), (0, 0), (1, float("-inf"))]
    assert [relative_gap(*pair) for pair in pairs] == [0.1, 0.1, 0, 1]


def test_what_native_code_prints_stays_off_standard_output():
    script = """
import ctypes
from solvers.exact.native_output import stdout_diverted
with stdout_diverted, stdout_diverted:
    ctypes.CDLL(None).puts(b"noise")
print("result")
"""
    run = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True)
    assert (run.stdout, run.stderr) == ("result\n", "noise\n")
