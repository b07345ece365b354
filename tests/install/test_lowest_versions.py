"""The lowest versions that pyproject.toml allows, held to tests that reach each library and to the demo."""

import json
import os
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest
from packaging.requirements import Requirement
from packaging.version import Version

from mininet_scripts.system.programs import obstacle
from tests.solvers.cases import network_of
from topologies.node_link import to_node_link

pytestmark = [
    pytest.mark.lab,
    pytest.mark.skipif(sys.version_info >= (3, 12), reason="the lowest versions need the lowest Python"),
]

ROOT = Path(__file__).parents[2]
UV = Path(sys.executable).with_name("uv")
EXTRAS = ("controller", "cluster", "gym")
TOOLS = ("pytest", "hypothesis", "httpx<0.28")  # An old Starlette's test client needs the old httpx.
TESTS = (
    "tests/controller/api/test_access.py",
    "tests/controller/api/test_views.py",
    "tests/controller/test_settings.py",
    "tests/flowloom/studies/test_command.py",
    "tests/flowloom/test_commands.py",
    "tests/flowloom/test_gym.py",
    "tests/lab/test_etcd.py::test_each_mistake_in_reaching_etcd_is_named",
    "tests/lab/test_etcd.py::test_more_than_etcd_takes_at_once_goes_in_and_comes_out",
    "tests/solvers/test_demand_files.py",
    "tests/solvers/test_every_solver.py::test_an_easy_request_is_placed_and_an_impossible_one_names_a_link",
    "tests/solvers/test_exact.py",
    "tests/solvers/test_service.py",
    "tests/topologies/test_built_in.py",
    "tests/topologies/test_other_formats.py",
    "tests/topologies/test_series.py",
    "tests/topologies/test_text.py",
)


def lowest_allowed():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    extras = [line for extra in EXTRAS for line in project["optional-dependencies"][extra]]
    return {
        requirement.name: min(Version(bound.version) for bound in requirement.specifier)
        for requirement in map(Requirement, project["dependencies"] + extras)
    }


def test_the_lowest_versions_pass_tests_and_the_demo(tmp_path):
    if problem := obstacle():
        (pytest.fail if os.environ.get("CI") else pytest.skip)(problem)
    environment = tmp_path / "environment"
    variables = {
        "PATH": f"{environment}/bin:/usr/bin:/bin",
        "VIRTUAL_ENV": str(environment),
        "PYTHONPATH": "",
        "PYTHONDONTWRITEBYTECODE": "",  # Else every process would compile the libraries that it uses.
    }

    def run(*command, status=0):
        done = subprocess.run(
            command, cwd=tmp_path, env=os.environ | variables, capture_output=True, text=True, timeout=1200
        )
        assert done.returncode == status, done.stdout + done.stderr
        return done.stdout or done.stderr

    run(UV, "venv", "--python", sys.executable, environment)
    install = (UV, "pip", "install", "--build-constraints", ROOT / "build-constraints.txt")
    wanted = ("--requirements", ROOT / "pyproject.toml", *(f"--extra={extra}" for extra in EXTRAS))
    run(*install, "--resolution=lowest-direct", *wanted, ROOT)
    run(*install, *TOOLS)
    installed = {
        each["name"]: each["version"] for each in json.loads(run(UV, "pip", "list", "--format=json"))
    }
    for name, lowest in lowest_allowed().items():
        assert Version(installed[name]).release[:2] == (*lowest.release, 0)[:2], (
            f"{name} {lowest} is not tried"
        )

    assert "Missing argument 'NETWORK'" in run("flowloom", "solve", status=2)
    assert " [required]" in run("flowloom", "solve", "--help")

    # Away from the source, the tests import what was installed.
    for folder in ("tests", "examples"):
        shutil.copytree(ROOT / folder, tmp_path / folder, ignore=shutil.ignore_patterns("__pycache__"))
    shutil.copy(ROOT / "pyproject.toml", tmp_path)
    run("python", "-m", "pytest", "--quiet", "--disable-warnings", "-m", "not hypothesis", *TESTS)
    (tmp_path / "ring.json").write_text(json.dumps(to_node_link(network_of("ab bc cd de ea"))))
    assert "7 of 7 checks passed" in run("flowloom", "demo", "ring.json")
