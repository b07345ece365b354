"""A lab's own Open vSwitch daemons."""

import os
import subprocess
from contextlib import suppress
from pathlib import Path

from mininet_scripts.errors import LabError
from mininet_scripts.plan.lab_plan import RUN_FOLDER
from mininet_scripts.system.programs import run, succeeds

_SOCKETS = Path("/run/openvswitch")
_NICENESS = -10  # As Open vSwitch's own ovs-ctl starts it.


def start_open_vswitch() -> None:
    """Start both daemons at their usual socket paths, which lie in the lab's private /run."""
    _SOCKETS.mkdir()
    os.environ["OVS_RUNDIR"] = str(_SOCKETS)
    database = RUN_FOLDER / "conf.db"
    run("ovsdb-tool", "create", database)
    _start("ovsdb-server", str(database), f"--remote=punix:{_SOCKETS}/db.sock")
    run("ovs-vsctl", "--no-wait", "init")
    _start("ovs-vswitchd")
    _favour(switch_daemon())


def switch_daemon() -> int:
    """Return the process id of ovs-vswitchd."""
    return int((_SOCKETS / "ovs-vswitchd.pid").read_text())


def version() -> str:
    """Return Open vSwitch's major and minor version."""
    return ".".join(run("ovs-vsctl", "--version").split()[3].split(".")[:2])


def has_kernel_datapath() -> bool:
    """Asking for a datapath makes the kernel load its module, if it has one."""
    return succeeds("ovs-dpctl", "add-dp", "probe") and succeeds("ovs-dpctl", "del-dp", "probe")


def _start(daemon: str, *arguments: str) -> None:
    log = RUN_FOLDER / f"{daemon}.log"
    command = [
        daemon,
        *arguments,
        "--pidfile",
        "--detach",
        f"--log-file={log}",
        "-vconsole:off",
        "-vsyslog:off",
    ]
    quiet = subprocess.DEVNULL
    if subprocess.run(command, stdin=quiet, stdout=quiet, stderr=quiet, check=False).returncode != 0:
        raise LabError(f"{daemon} did not start: {log.read_text().strip() if log.exists() else 'no log'}")


def _favour(daemon: int) -> None:
    """Let a detached daemon run ahead of other work, where the system allows it.

    On the userspace datapath ovs-vswitchd forwards every packet, and a port holds only some 250 while it
    waits for a core. Linux may share the cores among sessions first, so its session gets the priority too.
    """
    with suppress(OSError):
        os.setpriority(os.PRIO_PGRP, daemon, _NICENESS)
        Path(f"/proc/{daemon}/autogroup").write_text(str(_NICENESS))
