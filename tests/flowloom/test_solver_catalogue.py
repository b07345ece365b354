"""The manual leaves the meaning of each parameter to ``flowloom solvers NAME``."""

from flowloom.commands.solver_catalogue import catalogue


def test_every_parameter_but_the_seed_is_explained():
    unexplained = {
        name for entry in catalogue(None) for name in entry["parameters"] - entry["meanings"].keys()
    }
    assert unexplained == {"seed"}


def test_the_meanings_are_shown_for_one_solver_and_not_in_the_list(run):
    line = "    energy: Prefer links that are awake.\n"
    assert line in run("solvers", "auto").out
    assert line not in run("solvers").out
