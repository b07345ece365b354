"""Finds, ends and starts the controller's processes in a running lab."""

import os
import signal
import subprocess
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from mininet_scripts.control_plane.ryu_process import CONFIG_FILE
from mininet_scripts.errors import LabError
from mininet_scripts.running.lab import Lab
from mininet_scripts.system.programs import wait_for

CONTROLLER, SOLVER_SERVICE = "controller.app", "solvers.service"


def processes(lab: Lab, word: str) -> list[int]:
    """Return the ids, as seen from outside, of the lab's processes whose command line holds ``word``."""
    found = []
    ours = (lab.namespace().parent / "pid").readlink()
    for folder in Path("/proc").glob("[0-9]*"):
        try:
            if (folder / "ns/pid").readlink() == ours and word in (folder / "cmdline").read_text():
                found.append(int(folder.name))
        except OSError:
            continue
    return found


def start_controller(lab: Lab, *arguments: str | Path, configured: bool = False) -> "subprocess.Popen[str]":
    """Run stock ryu-manager in a lab that has no controller, with no options unless ``configured``."""
    config: list[str | Path] = ["--config-file", CONFIG_FILE] if configured else []
    with lab.path(lab.plan.log).open("a") as log:
        process = lab.spawn(
            "ryu-manager", *config, *arguments, CONTROLLER, stdout=log, stderr=subprocess.STDOUT
        )
    wait_for(lab.api.is_healthy, "the controller", 60)
    return process


def kill_controller(lab: Lab, how: signal.Signals = signal.SIGKILL) -> None:
    _kill(lab, CONTROLLER, how)


def kill_solver_service(lab: Lab) -> None:
    _kill(lab, SOLVER_SERVICE, signal.SIGKILL)


@contextmanager
def frozen(lab: Lab, word: str) -> Iterator[None]:
    """If nsenter started it, that stops with it. Left so, it would keep the lab from ever ending."""
    pid = only_process(lab, word)
    family = pid, parent_of(pid)
    os.kill(pid, signal.SIGSTOP)
    try:
        yield
    finally:
        for member in family:
            with suppress(ProcessLookupError):
                os.kill(member, signal.SIGCONT)


def resident_mib(lab: Lab, word: str) -> float:
    pages = Path(f"/proc/{only_process(lab, word)}/statm").read_text().split()[1]
    return int(pages) * os.sysconf("SC_PAGE_SIZE") / 2**20


def parent_of(pid: int) -> int:
    _state, parent, *_ = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
    return int(parent)


def _kill(lab: Lab, word: str, how: signal.Signals) -> None:
    pid = only_process(lab, word)
    os.kill(pid, how)
    wait_for(lambda: pid not in processes(lab, word), f"{word} to end")


def only_process(lab: Lab, word: str) -> int:
    found = processes(lab, word)
    if len(found) != 1:
        raise LabError(f"the lab runs {len(found)} processes of {word}, and should run one")
    return found[0]
