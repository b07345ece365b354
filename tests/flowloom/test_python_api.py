import ast
import re
import subprocess
import sys
from pathlib import Path

import pytest

import flowloom
from tests.solvers.cases import network_of

MANUAL = (Path(__file__).parents[2] / "docs" / "reference" / "python.md").read_text()


def test_the_public_names_are_those_in_the_manual_and_those_that_type_checkers_see():
    reference = MANUAL.partition("## Names")[2].partition("\n## ")[0]
    documented = {
        name
        for cell in re.findall(r"^\| (.*?) \|", reference, re.M)
        for name in re.findall(r"`(\w+)[`(]", cell)
    }
    tree = ast.parse(Path(flowloom.__file__).read_text())
    typed = {node.asname for node in ast.walk(tree) if isinstance(node, ast.alias) and node.asname}
    assert documented == typed == {getattr(flowloom, name).__name__ for name in flowloom.__all__}


def test_the_manuals_script_runs_beside_the_users_own_modules_and_imports_little(tmp_path):
    for name in ("topologies", "solvers", "controller"):
        (tmp_path / f"{name}.py").write_text("raise SystemExit('the wrong module')")
    script = tmp_path / "script.py"
    script.write_text(
        "import sys, flowloom\n"
        "assert 'pydantic' not in sys.modules\n"
        "flowloom.solver_names()\n"
        "assert 'solvers.auto' not in sys.modules\n"
        + "".join(re.findall(r"```python\n(.*?)```", MANUAL, re.S))
        + "assert not {'ryu', 'mininet', 'ortools'} & set(sys.modules)\n"
    )
    done = subprocess.run([sys.executable, script], capture_output=True, text=True, check=False)
    assert (done.returncode, done.stderr) == (0, "")
    assert done.stdout.splitlines()[-2:] == ["1 accepted", "no direct link has room"]


@pytest.mark.parametrize(
    ("flow", "message"),
    [
        (flowloom.Flow("a", ("bb",), 1), "unknown node 'bb'; did you mean 'b'"),
        (flowloom.Flow("a", "b", 1), "destinations: should be a valid list"),
        (flowloom.Flow("a", ("b",), -1), "bandwidth_mbps: should be greater"),
    ],
)
def test_requests_built_in_python_are_checked(flow, message):
    with pytest.raises(flowloom.InputError, match=message):
        flowloom.solve(network_of("ab"), [flowloom.Request("r", (flow,))])


def test_a_backup_that_an_offline_run_does_not_give_is_not_dropped_silently(caplog):
    request = flowloom.Request("r", (flowloom.Flow("a", ("b",), 1, protect=True),))
    (loaded,) = flowloom.load_requests([request], network_of("ab"))
    assert not loaded.flows[0].protect
    assert "request 'r': protect and keep are for live requests" in caplog.text


def test_a_crash_keeps_its_cause():
    class Faulty(flowloom.Solver):
        def place(self, request, ledger):
            raise KeyError("lost")

    request = {"id": "r", "flows": [{"source": "a", "destinations": ["b"], "bandwidth_mbps": 1}]}
    with pytest.raises(flowloom.SolverError, match="Faulty failed on request 'r'") as caught:
        flowloom.solve(network_of("ab"), [request], Faulty)
    assert isinstance(caught.value.__cause__, KeyError)


def test_free_capacity_is_per_direction_on_a_wire_and_shared_on_the_air():
    radio = {"channel": "1"}
    ledger = flowloom.Ledger(network_of("ab bc cd", links={"bc": radio, "cd": radio}))
    route = flowloom.Route((flowloom.Hop("ab", "a", "b", 30), flowloom.Hop("bc", "b", "c", 30)))
    ledger.book(flowloom.route_usage(ledger.network, flowloom.Flow("a", ("c",), 30), route))
    free = {arc.source + arc.target: flowloom.free_mbps(ledger, arc) for arc in ledger.network.arcs}
    assert free == {"ab": 70, "ba": 100, "bc": 70, "cb": 70, "cd": 70, "dc": 70}
