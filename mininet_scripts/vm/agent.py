"""The guest's only service: it runs the host's job, and carries its input and output."""

import json
import os
import select
import socket
import subprocess
import sys
import termios
from contextlib import suppress
from functools import partial
from multiprocessing.connection import Connection
from pathlib import Path

from mininet_scripts.plan.lab_plan import API_PORT
from mininet_scripts.system.port_forwarding import CHUNK_BYTES, in_background, relay
from mininet_scripts.system.programs import exit_status, run
from mininet_scripts.vm.initramfs import MOUNT_OPTIONS
from mininet_scripts.vm.job import READY, Job
from mininet_scripts.vm.wire import Wire


def main() -> None:
    (port,) = Path("/dev").glob("vport*")
    wire = Wire(Connection(os.open(port, os.O_RDWR)))
    control, console, errors = wire.accept(), wire.accept(), wire.accept()
    job = Job(*json.loads(control.makefile("rb").readline()))
    os.environ.update(job.environment)
    _mount_shared(job)
    in_background(_forward_api, wire)
    control.sendall(READY)
    status = _run(job, control, console, errors)
    os.sync()
    control.sendall(bytes([status]))
    select.select([], [], [])  # Output may still be on its way. The host ends the machine when it has all.


def _mount_shared(job: Job) -> None:
    """Shared folders are not cached, which is slow. So Python's packages stay on the root, which is."""
    packages = Path("/run/packages")
    packages.mkdir()
    run("mount", "--bind", sys.prefix, packages)
    for tag, folder in job.shared.items():
        run("mount", "-t", "9p", "-o", f"{MOUNT_OPTIONS},cache=mmap", tag, folder)
    if any(Path(sys.prefix).resolve().parent.is_relative_to(folder) for folder in job.shared.values()):
        run("mount", "--bind", packages, sys.prefix)


def _forward_api(wire: Wire) -> None:
    while True:
        in_background(relay, wire.accept(), partial(socket.create_connection, ("127.0.0.1", API_PORT)))


def _run(job: Job, control: socket.socket, console: socket.socket, errors: socket.socket) -> int:
    if job.terminal:
        keyboard, terminal = os.openpty()
        termios.tcsetwinsize(terminal, job.terminal)
        stdin = stdout = stderr = terminal
        outputs = {console: os.dup(keyboard)}
        errors.shutdown(socket.SHUT_WR)
    else:
        (stdin, keyboard), (output, stdout), (complaints, stderr) = os.pipe(), os.pipe(), os.pipe()
        outputs = {console: output, errors: complaints}
    command = ["setsid", *(["--ctty"] if job.terminal else []), "--", *job.command]
    process = subprocess.Popen(command, cwd=job.folder, stdin=stdin, stdout=stdout, stderr=stderr)
    ended = os.pidfd_open(process.pid)
    in_background(_pass_signals, control, process.pid)
    in_background(_pass_input, console, keyboard)
    for thread in [in_background(_pass_output, source, sink, ended) for sink, source in outputs.items()]:
        thread.join()
    return exit_status(process.wait())


def _pass_signals(control: socket.socket, group: int) -> None:
    with suppress(OSError):
        while number := control.recv(1):
            os.killpg(group, number[0])


def _pass_input(source: socket.socket, sink: int) -> None:
    with suppress(OSError), open(sink, "wb") as pipe:
        while data := source.recv(CHUNK_BYTES):
            pipe.write(data)
            pipe.flush()


def _pass_output(source: int, sink: socket.socket, ended: int) -> None:
    """Stop once the command has ended and its output is read, whatever it left running."""
    with suppress(OSError):
        while source in select.select([source, ended], [], [])[0]:
            sink.sendall(os.read(source, CHUNK_BYTES))
        sink.shutdown(socket.SHUT_WR)
    os.close(source)


if __name__ == "__main__":
    main()
