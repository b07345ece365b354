"""Finds and runs the programs that a lab is made of."""

import os
import shutil
import subprocess
import sys
import sysconfig
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TypeVar

from mininet_scripts.errors import LabError
from mininet_scripts.plan.lab_plan import STATE_FOLDER

_FOR_SOME_LABS_ONLY = ("etcd", "iw", "nft")
# -P keeps the working folder, where users have a controller.py of their own, off the import path.
PYTHON = (sys.executable, "-P")

T = TypeVar("T")


def environment() -> dict[str, str]:
    """Return the environment for a lab: ours, less what leads to the machine's daemons or state."""
    folders = [sysconfig.get_path("scripts"), os.environ.get("PATH", os.defpath), "/usr/sbin", "/sbin"]
    kept = {name: value for name, value in os.environ.items() if not name.startswith(("OVS_", "ETCD_"))}
    return kept | {"PATH": os.pathsep.join(folders), "FLOWLOOM_STATE_DIR": str(STATE_FOLDER)}


def find(program: str) -> str | None:
    return shutil.which(program, path=environment()["PATH"])


def missing_programs() -> dict[str, str]:
    """Return the programs that labs need and this machine lacks, each with its Debian package."""
    lines = Path(__file__).with_name("packages.txt").read_text().splitlines()
    return {program: package for program, package in map(str.split, lines) if not find(program)}


def obstacle() -> str | None:
    """Say why no lab can run here, or return ``None``."""
    missing = [program for program in missing_programs() if program not in _FOR_SOME_LABS_ONLY]
    if not find("ryu-manager"):
        missing.append("ryu-manager")
    if missing:
        return f"the lab needs {', '.join(missing)}: run `flowloom setup`"
    if os.geteuid() != 0:
        return "the lab needs root, to create network namespaces"
    return None


def run(*command: str | Path, stdin: Sequence[str] = ()) -> str:
    """Return a program's output, or raise a LabError with its complaint."""
    lines = "".join(f"{line}\n" for line in stdin)
    done = subprocess.run(command, input=lines, capture_output=True, text=True, check=False)
    if done.returncode != 0:
        raise LabError(f"{command[0]} failed: {done.stderr.strip() or f'exit status {done.returncode}'}")
    return done.stdout


def succeeds(*command: str | Path, stdin: Sequence[str] = ()) -> bool:
    try:
        run(*command, stdin=stdin)
    except LabError:
        return False
    return True


def exit_status(code: int) -> int:
    """Return a subprocess's return code as a shell reports it."""
    return 128 - code if code < 0 else code


def patience() -> int:
    """Return by how much to stretch every deadline: FLOWLOOM_PATIENCE, for a slow machine."""
    factor = os.environ.get("FLOWLOOM_PATIENCE", "1")
    if not (factor.isdecimal() and len(factor) <= 3 and int(factor) > 0):
        raise LabError(f"FLOWLOOM_PATIENCE is a whole number from 1 to 999, and not {factor!r}")
    return int(factor)


def wait_for(
    condition: Callable[[], T | None], what: str, timeout_s: float = 20.0, pause_s: float = 0.03
) -> T:
    """Return the first true value of ``condition``, or raise a LabError at the deadline."""
    timeout_s *= patience()
    deadline = time.monotonic() + timeout_s
    while not (value := condition()):
        if time.monotonic() > deadline:
            raise LabError(f"waited {timeout_s:g} s in vain for {what}")
        time.sleep(pause_s * patience())
    return value
