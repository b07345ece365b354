"""Starts this same command line again, where a lab can run: as root, or in a virtual machine."""

import os
import shutil
import sys
from pathlib import Path

import typer


def move_into_vm(*writable: Path) -> None:
    """Run this same command line in a guest, and exit as it does. In the guest, just go on."""
    from mininet_scripts.system.programs import PYTHON
    from mininet_scripts.vm.job import in_guest
    from mininet_scripts.vm.machine import run_in_vm

    if not in_guest():
        raise typer.Exit(run_in_vm([*PYTHON, "-m", "flowloom", *sys.argv[1:]], writable))


def become_root() -> None:
    """Start again under sudo. Where there is none, the lab says that it needs root."""
    if os.geteuid() != 0 and shutil.which("sudo"):
        print("The lab needs root, to create network namespaces. Running it through sudo.", file=sys.stderr)
        ours = [f"{name}={value}" for name, value in os.environ.items() if name.startswith("FLOWLOOM_")]
        os.execvp("sudo", ["sudo", "env", *ours, sys.executable, "-B", "-P", "-m", "flowloom", *sys.argv[1:]])
