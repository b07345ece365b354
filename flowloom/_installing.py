"""The steps that add Ryu to this Python environment, and the lab's programs to the system."""

import os
import shlex
import shutil
import subprocess
import sys
import sysconfig
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from importlib.metadata import requires
from importlib.util import find_spec
from pathlib import Path

from mininet_scripts.system.programs import PYTHON, find

# Ryu's setup.py calls a function that later versions of setuptools have dropped.
BUILD_CONSTRAINT = "setuptools==67.6.1"


class SetupError(Exception):
    """A step cannot be taken, or has failed. The message says what the user can do."""


@dataclass(frozen=True)
class Step:
    purpose: str
    command: Sequence[str]
    variables: Mapping[str, str] = field(default_factory=dict)

    def __str__(self) -> str:
        return shlex.join([*(f"{name}={value}" for name, value in self.variables.items()), *self.command])

    def take(self) -> None:
        status = subprocess.run(self.command, env={**os.environ, **self.variables}, check=False).returncode
        if status != 0:
            raise SetupError(f"`{self}` failed with status {status}; its own message is above")


def ryu_steps(scratch: Path) -> list[Step]:
    """``scratch`` is a folder that lasts until the steps have been taken."""
    if not os.access(sysconfig.get_path("purelib"), os.W_OK):
        raise SetupError(
            f"Ryu cannot be added to {sys.prefix}, which is not yours to change; "
            "run this as its owner, or install Flowloom in a virtual environment"
        )
    constraint = scratch / "build-constraints.txt"
    constraint.write_text(f"{BUILD_CONSTRAINT}\n")
    wanted = [line.partition(";")[0].strip() for line in requires("flowloom") or () if "controller" in line]
    ryu = next(requirement for requirement in wanted if requirement.startswith("ryu"))
    build = f"Build Ryu with {BUILD_CONSTRAINT}, and add it to {sys.prefix}"
    if find_spec("pip"):
        bootstrap = []
    elif uv := find("uv"):
        options = ["--quiet", "--python", sys.executable, "--build-constraints", constraint.as_uri()]
        return [Step(build, [uv, "pip", "install", *options, *wanted])]
    elif find_spec("ensurepip"):
        bootstrap = [Step(f"Add pip to {sys.prefix}", [*PYTHON, "-m", "ensurepip"])]
    else:
        raise SetupError("Ryu cannot be added without pip or uv; install uv, or Debian's python3-venv")
    # Old pip holds builds to the first variable and new pip to the second, and each ignores what it does not
    # know. The first would also hold what gets installed, so Ryu's dependencies get a step of their own.
    variables = dict.fromkeys(("PIP_CONSTRAINT", "PIP_BUILD_CONSTRAINT"), constraint.as_uri())
    install = [*PYTHON, "-m", "pip", "install", "--quiet", "--disable-pip-version-check"]
    return [
        *bootstrap,
        Step(build, [*install, "--no-deps", ryu], variables | {"PIP_USE_PEP517": "1"}),
        Step("Add eventlet and the rest of what Ryu needs", [*install, *wanted], {"PIP_USE_PEP517": "1"}),
    ]


def system_steps(packages: Collection[str]) -> list[Step]:
    names = " ".join(packages)
    apt = find("apt-get")
    if not apt:
        raise SetupError(f"this is not Debian or Ubuntu, so install your system's equivalents of: {names}")
    if os.geteuid() != 0 and not shutil.which("sudo"):
        raise SetupError(
            f"system packages need root, and there is no sudo; as root, run: apt-get install {names}"
        )
    as_root = ["sudo"] if os.geteuid() != 0 else []
    install = [apt, "install", "-y", "-qq", "--no-install-recommends", *packages]
    return [
        Step("Refresh the list of system packages", [*as_root, apt, "update", "-qq"]),
        Step(f"Install {', '.join(packages)}", [*as_root, "env", "DEBIAN_FRONTEND=noninteractive", *install]),
    ]
