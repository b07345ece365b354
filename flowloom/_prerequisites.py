"""Looks for what the controller and the lab need beyond a plain install. See docs/install.md."""

import os
import shutil
import subprocess
import sys
from collections.abc import Iterator
from importlib.util import find_spec
from pathlib import Path
from typing import NamedTuple

from mininet_scripts.programs import PYTHON, find, missing_programs

_SETUP = "flowloom setup"


class Finding(NamedTuple):
    """``remedy`` is ``None`` where all is well."""

    text: str
    remedy: str | None = None


def missing_packages() -> dict[str, list[str]]:
    """Return each Debian package that is missing, with the programs for which the lab needs it."""
    missing: dict[str, list[str]] = {}
    for program, package in missing_programs().items():
        missing.setdefault(package, []).append(program)
    return missing


def ryu_trouble() -> str | None:
    """Say why ``ryu-manager`` would not start. Importing it patches the interpreter, so a child tries."""
    if not find_spec("ryu"):
        return "Ryu is not installed"
    complaint = _complaint(*PYTHON, "-c", "import ryu.cmd.manager")
    return complaint and f"Ryu does not start ({complaint})"


def examine() -> Iterator[Finding]:
    yield Finding(f"Python {sys.version.split()[0]} in {sys.prefix}")
    trouble = ryu_trouble()
    yield Finding(trouble, _SETUP) if trouble else Finding("Ryu starts")
    if sys.platform != "linux":
        yield Finding("the lab needs Linux", "run it in a Linux virtual machine")
        return
    missing = missing_packages()
    for package, programs in missing.items():
        install = f"{'sudo ' if os.geteuid() else ''}apt-get install {package}"
        remedy = f"{_SETUP}, or {install}" if find("apt-get") else f"install what Debian calls {package}"
        yield Finding(f"the lab needs {', '.join(programs)}", remedy)
    if not missing:
        yield Finding("Open vSwitch, Mininet and the network tools are installed")
    yield _datapath()
    yield _privileges()


def _datapath() -> Finding:
    if Path("/sys/module/openvswitch").exists():
        return Finding("Open vSwitch's kernel module is loaded")
    if Path("/dev/net/tun").exists():
        return Finding("Open vSwitch can use its userspace datapath")
    return Finding(
        "Open vSwitch needs its kernel module or /dev/net/tun",
        "modprobe tun; for a container, pass --device /dev/net/tun",
    )


def _privileges() -> Finding:
    if os.geteuid() != 0:
        if shutil.which("sudo"):
            return Finding("the lab will ask for root through sudo")
        return Finding("the lab needs root, and sudo is not installed", "run it as root")
    unshare = find("unshare")
    if unshare and (
        complaint := _complaint(unshare, "--net", "--pid", "--fork", "--mount-proc", *PYTHON, "-V")
    ):
        return Finding(
            f"the lab cannot create namespaces ({complaint})", "start this container with --privileged"
        )
    return Finding("the lab has root")


def _complaint(*command: str) -> str | None:
    """Return the last words of a command that fails."""
    done = subprocess.run(command, capture_output=True, text=True, errors="replace", check=False)
    if done.returncode == 0:
        return None
    return done.stderr.strip().rpartition("\n")[2] or f"exit status {done.returncode}"
