"""Looks for what the controller and the lab need beyond a plain install. See docs/tasks/install.md."""

import os
import shutil
import subprocess
import sys
from collections.abc import Iterator, Mapping
from importlib.util import find_spec
from pathlib import Path
from typing import NamedTuple

from mininet_scripts.errors import LabError
from mininet_scripts.system.programs import PYTHON, find, missing_programs
from mininet_scripts.vm.kernel import kernel_folder, kernel_packages
from mininet_scripts.vm.requirements import has_the_processor, missing_vm_programs

_SETUP = "flowloom setup"


class Finding(NamedTuple):
    """``remedy`` is ``None`` where all is well. Labs can run without what is ``optional``."""

    text: str
    remedy: str | None = None
    optional: bool = False


def missing_packages(vm: bool = False) -> list[str]:
    """Return the Debian packages that the lab lacks, and with ``vm`` those that its guest does too."""
    programs = missing_programs() | (missing_vm_programs() if vm and has_the_processor() else {})
    return list(dict.fromkeys(programs.values()))


def ryu_trouble() -> str | None:
    """Say why ``ryu-manager`` would not start. Importing it patches the interpreter, so a child tries."""
    if not find_spec("ryu"):
        return "Ryu is not installed"
    complaint = _complaint(*PYTHON, "-c", "import ryu.cmd.manager")
    return complaint and f"Ryu does not start ({complaint})"


def examine(vm: bool = False) -> Iterator[Finding]:
    """With ``vm``, for labs in the virtual machine, which brings its own root and datapath."""
    yield Finding(f"Python {sys.version.split()[0]} in {sys.prefix}")
    trouble = ryu_trouble()
    yield Finding(trouble, _SETUP) if trouble else Finding("Ryu starts")
    if sys.platform != "linux":
        yield Finding("the lab needs Linux", "run it in a Linux virtual machine")
        return
    yield from _lacking("the lab", missing_programs(), _SETUP) or [
        Finding("Open vSwitch, Mininet and the network tools are installed")
    ]
    if not vm:
        yield _datapath()
        yield _privileges()
    yield from (finding._replace(optional=not vm) for finding in _virtual_machine())


def _lacking(user: str, missing: Mapping[str, str], setup: str) -> list[Finding]:
    findings = []
    for package in dict.fromkeys(missing.values()):
        programs = ", ".join(program for program in missing if missing[program] == package)
        install = _as_root(f"apt-get install {package}")
        remedy = f"{setup}, or {install}" if find("apt-get") else f"install what Debian calls {package}"
        findings.append(Finding(f"{user} needs {programs}", remedy))
    return findings


def _as_root(command: str) -> str:
    return f"sudo {command}" if os.geteuid() else command


def _virtual_machine() -> list[Finding]:
    if not has_the_processor():
        return [Finding("--vm needs an x86-64 processor", "use such a machine")]
    programs = _lacking("--vm", missing_vm_programs(), f"{_SETUP} --vm") or [Finding("--vm has QEMU")]
    return [*programs, _guest_kernel()]


def _guest_kernel() -> Finding:
    if kernel_folder().exists():
        return Finding(f"--vm has its kernel in {kernel_folder()}")
    try:
        return Finding(f"--vm will fetch {kernel_packages()[0]} on first use")
    except LabError:
        remedy = _as_root("apt-get update") if find("apt-get") else "use Debian or Ubuntu"
        return Finding("--vm needs a kernel from apt, which lists none", remedy)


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
