"""The first process of a lab's namespaces: ``python -m mininet_scripts.inside FD``.

FD is a socket to the process outside. Over it come the plan and, once the lab is up, what to run in it.
When this process ends the kernel ends every other one in the lab, and with them go its interfaces and
files. So nothing here ever cleans up, and nothing is left when it is killed.
"""

import os
import select
import signal
import subprocess
import sys
import threading
import time
import traceback
from multiprocessing.connection import Connection
from pathlib import Path

from mininet_scripts.control_plane.ryu_process import (
    ControllerProcess,
    start_controller_of,
    write_configuration,
)
from mininet_scripts.emulation.network import Emulation
from mininet_scripts.emulation.prompt import Prompt
from mininet_scripts.errors import LabError
from mininet_scripts.plan.lab_plan import RUN_FOLDER, LabPlan
from mininet_scripts.running.lab import Started
from mininet_scripts.system.kernel import prepare_kernel
from mininet_scripts.system.open_vswitch import start_open_vswitch
from mininet_scripts.system.programs import exit_status, run
from mininet_scripts.user_scripts.supervisor import Supervisor, shield_machine
from topologies.errors import InputError

_COMMAND_NOT_RUNNABLE = 126
_COMMAND_NOT_FOUND = 127


def main(outside: Connection) -> int:
    plan: LabPlan = outside.recv()
    try:
        emulation, started = _build(plan)
    except (InputError, LabError, OSError) as error:
        outside.send(LabError(str(error)))
        return 1
    except (Exception, SystemExit) as error:  # Mininet raises plain exceptions, and exits.
        place = traceback.extract_tb(error.__traceback__)[-1]
        outside.send(
            LabError(f"the lab did not start: {error!r} in {Path(place.filename).name}, {place.name}")
        )
        return 1
    outside.send(started)
    command: list[str] = outside.recv()
    if command or emulation is None:
        return _run_command(command)
    signal.signal(signal.SIGINT, signal.default_int_handler)
    Prompt(emulation.net)
    return 0


def _build(plan: LabPlan) -> tuple[Emulation | None, Started]:
    _seal()
    os.environ.update(FLOWLOOM_API=plan.api_urls, FLOWLOOM_LOG=str(plan.log))
    write_configuration(plan.network, plan.options)
    controller = start_controller_of(plan)
    start_open_vswitch()
    kernel = prepare_kernel()
    emulation = None if plan.for_script else Emulation(plan, kernel)
    if controller:
        controller.wait_until_healthy()
    if emulation is None:
        assert isinstance(controller, ControllerProcess)
        shield_machine()
        Supervisor(plan, kernel, controller)
        return None, Started(kernel, time.monotonic())
    switches_started = time.monotonic()
    emulation.start_switches()
    if controller:
        controller.wait_for_network(emulation.announce_hosts)
    return emulation, Started(kernel, switches_started, emulation.medium)


def _seal() -> None:
    run("mount", "-t", "tmpfs", "-o", "mode=755", "lab", "/run")
    run("mount", "-t", "sysfs", "lab", "/sys")
    RUN_FOLDER.mkdir()
    run("ip", "link", "set", "lo", "up")
    # The switches' ports are interfaces of this namespace, whose kernel would greet every host over IPv6.
    ipv6_off = Path("/proc/sys/net/ipv6/conf/default/disable_ipv6")
    if ipv6_off.exists():
        ipv6_off.write_text("1")


def _run_command(command: list[str]) -> int:
    try:
        return exit_status(subprocess.call(command))
    except OSError as error:
        print(f"flowloom: cannot run {command[0]}: {error.strerror}", file=sys.stderr)
        return _COMMAND_NOT_FOUND if isinstance(error, FileNotFoundError) else _COMMAND_NOT_RUNNABLE


def _be_init(worker: int, outside: Connection) -> int:
    """Reap orphans until the worker ends, or until the process outside is gone."""
    threading.Thread(target=_exit_on_hangup, args=[outside], daemon=True).start()
    while True:
        pid, status = os.wait()
        if pid == worker:
            return exit_status(os.waitstatus_to_exitcode(status))


def _exit_on_hangup(outside: Connection) -> None:
    hangup = select.poll()
    hangup.register(outside.fileno(), select.POLLRDHUP)
    hangup.poll()
    os._exit(1)


if __name__ == "__main__":
    # The process outside decides what Ctrl-C means. A handler, unlike SIG_IGN, is not inherited.
    signal.signal(signal.SIGINT, lambda *_: None)
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    connection = Connection(int(sys.argv[1]))
    os.set_inheritable(connection.fileno(), False)
    if child := os.fork():
        os._exit(_be_init(child, connection))
    try:
        sys.exit(main(connection))
    except (EOFError, ConnectionError):
        sys.exit(1)
