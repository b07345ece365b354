"""Runs controllers in a lab from an earlier release's code or from today's, and sees what each has loaded."""

import json
import os
import shutil
import signal
import subprocess
import tempfile
from pathlib import Path

import pytest

from mininet_scripts.faults.standby import health_of
from mininet_scripts.plan.lab_plan import NETWORK_FILE
from mininet_scripts.running.processes import CONTROLLER, SOLVER_SERVICE, only_process
from mininet_scripts.system.programs import environment, wait_for

TODAY = Path(__file__).resolve().parents[2]

_START_S = 120
_PACKAGES = "controller", "solvers", "topologies"
# As sitecustomize, it runs in the controller and in its children. It finds nothing, and only takes notes.
_WITNESS = f"""
import json, os, sys
from importlib.machinery import PathFinder

class Witness:
    @staticmethod
    def find_spec(name, path=None, target=None):
        if name.partition(".")[0] in {_PACKAGES} and (spec := PathFinder.find_spec(name, path)):
            with open(os.path.join(os.path.dirname(__file__), "loaded"), "a") as notes:
                notes.write(json.dumps([sys.orig_argv, spec.origin]) + "\\n")

sys.meta_path.insert(0, Witness)
"""


def unpack(commit, folder):
    """Return the folder, with the commit's code in it. Without git's history this skips, except in CI."""
    command = ["git", "-c", f"safe.directory={TODAY}", "-C", TODAY, "archive", commit, *_PACKAGES]
    try:
        archive = subprocess.run(command, capture_output=True, check=True).stdout
    except (OSError, subprocess.CalledProcessError) as error:
        cause = error.stderr.decode().strip() if isinstance(error, subprocess.CalledProcessError) else error
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"git cannot give commit {commit}: {cause}")
    subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
    shutil.copy(folder / "controller/adapter/ryu_hook.py", folder / "_flowloom_ryu_hook.py")
    return folder


class Controller:
    """Stock ryu-manager on the code in a folder, as one of the lab's parties."""

    def __init__(self, lab, party, code, scratch, **options):
        self._lab, self._party, self._code = lab, party, code
        self._notes = Path(tempfile.mkdtemp(dir=scratch))
        (self._notes / "sitecustomize.py").write_text(_WITNESS)
        options |= {"network": NETWORK_FILE, "api_port": party.ports[0]}
        lines = ["[flowloom]", *(f"{name} = {value}" for name, value in options.items()), ""]
        lab.path(party.path).write_text("\n".join(lines))
        env = environment() | {"PYTHONPATH": f"{self._notes}{os.pathsep}{code}"}
        with lab.path(lab.plan.log).open("a") as log:
            self._process = lab.spawn(*party.command, env=env, stdout=log, stderr=subprocess.STDOUT)

    def wait_until(self, field, value):
        """Wait for a field of /healthz to have a value."""

        def has_it():
            assert self._process.poll() is None, f"{self._party.name} has ended"
            return health_of(self._lab, self._party).get(field) == value

        wait_for(has_it, f"{self._party.name} to have {field} = {value}", _START_S)

    def wait_until_ready(self):
        """Then prove that it and its solver service have loaded the code asked for, and no other."""
        self.wait_until("solver", "ok")
        notes = [json.loads(line) for line in (self._notes / "loaded").read_text().splitlines()]
        for program in (CONTROLLER, SOLVER_SERVICE):
            assert {_root_of(Path(file)) for command, file in notes if program in command} == {self._code}

    def stop(self):
        os.kill(only_process(self._lab, str(self._party.path)), signal.SIGTERM)
        wait_for(lambda: self._process.poll() is not None, f"{self._party.name} to stop")


def _root_of(file):
    return next(folder for folder in file.parents if not (folder / "__init__.py").exists())
