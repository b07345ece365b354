import json
from pathlib import Path

import pytest

import flowloom
from solvers.plugins import FILES_VARIABLE
from solvers.registry import create_solver, solver_names

EXAMPLE = Path(__file__).parents[2] / "examples" / "widest_path.py"
WIDTHS = {"ac": 20, "ab": 50, "bc": 60}
NETWORK = {
    "nodes": [{"id": name} for name in "abc"],
    "links": [{"id": i, "source": i[0], "target": i[1], "capacity_mbps": mbps} for i, mbps in WIDTHS.items()],
}
OWN = """from dataclasses import dataclass, field
from random import Random
import flowloom

@dataclass(kw_only=True)
class Own(flowloom.Solver):
    sizes: tuple[int, ...] = ()
    random: Random = field(init=False, default_factory=Random)

    def place(self, request, ledger):
        print("thinking")
        return flowloom.Rejection(f"sizes {self.sizes}")
"""
ANSWER = 'flowloom.Rejection(f"sizes {self.sizes}")'


@pytest.fixture
def solve_with(run, tmp_path):
    (tmp_path / "net.json").write_text(json.dumps(NETWORK))
    (tmp_path / "r.csv").write_text("source,destinations,bandwidth_mbps\na,c,1\n")

    def solve(code, *options, solver="own.py"):
        (tmp_path / "own.py").write_text(code)
        return run("solve", "net.json", "r.csv", "--json", "--solver", solver, *options)

    return solve


def test_the_example_takes_the_widest_path_that_is_left():
    def request(name, *rates):
        return flowloom.Request(name, tuple(flowloom.Flow("a", ("c",), mbps) for mbps in rates))

    requests = [request("pair", 35, 10), request("last", 12)]
    pair, last = flowloom.solve(NETWORK, requests, EXAMPLE, parameters={"reserve_mbps": 5}).results
    assert [[hop.link for hop in route.hops] for route in pair.routes] == [["ab", "bc"], ["ac"]]
    assert last.reason == "no path from a has 12 Mbit/s to spare"


def test_a_solver_gets_its_parameters_and_may_print(solve_with):
    status, out, err = solve_with(OWN, "--set", "sizes=[1,2]", solver="own.py:Own")
    assert (status, json.loads(out)["solver"]) == (0, "own")
    assert json.loads(out)["results"][0]["reason"] == "sizes (1, 2)"
    assert "thinking" in err


@pytest.mark.parametrize(
    ("old", "new", "status", "message"),
    [
        (ANSWER, "Random().choice([])", 1, "own.py, line 12: IndexError"),
        (ANSWER, "None", 1, "own.py, line 10: place(self, request, ledger) must return"),
        (
            "    def place",
            "    def warm_up(self): 1 / 0\n    def place",
            1,
            "own.py, line 10: ZeroDivisionError",
        ),
        ("import flowloom", "import flowloom(", 2, "own.py, line 3: SyntaxError"),
        ("import flowloom", "import no_such_module", 2, "own.py, line 3: ModuleNotFoundError"),
        ("(flowloom.Solver)", "", 2, "defines no subclass of flowloom.Solver"),
        ("def place", "def route", 2, "Own has no method place"),
        ("@dataclass(kw_only=True)", "", 2, "make Own a @dataclass"),
        (ANSWER, "None\nclass Other(Own): pass", 2, "defines Own, Other; choose one"),
    ],
)
def test_a_broken_solver_is_explained(solve_with, old, new, status, message):
    done = solve_with(OWN.replace(old, new))
    assert (done.status, done.out) == (status, "")
    assert message in done.err


def test_the_registry_runs_no_file_or_module_that_a_caller_names(tmp_path, monkeypatch):
    (tmp_path / "own.py").write_text(f"open({str(tmp_path / 'ran')!r}, 'w').close()\n{OWN}")
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    for name in (str(tmp_path / "own.py"), "own.py:Own", "own:Own", "own"):
        with pytest.raises(flowloom.InputError, match="unknown solver"):
            create_solver(name)
    monkeypatch.setenv(FILES_VARIABLE, f"mine=own.py:Own, {EXAMPLE}")
    assert solver_names()[-2:] == ["mine", "widest-path"]
    assert not (tmp_path / "ran").exists()
    assert create_solver("mine", {"sizes": [3]}).sizes == (3,)


@pytest.mark.parametrize(("value", "message"), [("auto=own.py", "is taken"), ("own", "should read")])
def test_a_wrong_list_of_files_is_explained(monkeypatch, value, message):
    monkeypatch.setenv(FILES_VARIABLE, value)
    with pytest.raises(flowloom.InputError, match=f"{FILES_VARIABLE}: .*{message}"):
        solver_names()


def test_an_installed_package_adds_solvers_but_replaces_none(run, tmp_path, monkeypatch):
    (tmp_path / "packaged_solver.py").write_text(OWN)
    info = tmp_path / "packaged_solver-1.dist-info"
    info.mkdir()
    (info / "METADATA").write_text("Name: packaged-solver\nVersion: 1\n")
    points = "packaged = packaged_solver:Own\nauto = packaged_solver:Own\nbroken = packaged_solver:Absent\n"
    (info / "entry_points.txt").write_text(f"[flowloom.solvers]\n{points}")
    monkeypatch.syspath_prepend(tmp_path)
    assert [type(create_solver(name)).__name__ for name in ("packaged", "auto")] == ["Own", "Auto"]
    listing = run("solvers").out
    assert "packaged\n  supports:   wired paths\n  parameters: seed=0 sizes=[]" in listing
    assert "broken\n  cannot be loaded" in listing
