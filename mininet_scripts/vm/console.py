"""Joins this process's input, output and Ctrl-C to the command in the guest."""

import os
import signal
import socket
import termios
import tty
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from mininet_scripts.system.port_forwarding import CHUNK_BYTES


@contextmanager
def raw_terminal() -> Iterator[None]:
    """Leave echo, line editing and Ctrl-C to the guest's terminal."""
    settings = termios.tcgetattr(0)
    tty.setraw(0, termios.TCSADRAIN)
    try:
        yield
    finally:
        termios.tcsetattr(0, termios.TCSADRAIN, settings)


@contextmanager
def passing_interrupt(control: socket.socket) -> Iterator[None]:
    """The first Ctrl-C goes to the command. The second is ours again, and ends the machine."""

    def pass_on(number: int, _: object) -> None:
        signal.signal(signal.SIGINT, previous)
        with suppress(OSError):
            control.sendall(bytes([number]))

    previous = signal.signal(signal.SIGINT, pass_on)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, previous)


def pass_input(sink: socket.socket) -> None:
    with suppress(OSError):
        while data := os.read(0, CHUNK_BYTES):
            sink.sendall(data)
    with suppress(OSError):
        sink.shutdown(socket.SHUT_WR)


def pass_output(source: socket.socket, sink: int) -> None:
    with suppress(OSError), open(sink, "wb", closefd=False) as output:
        while data := source.recv(CHUNK_BYTES):
            output.write(data)
            output.flush()
    with suppress(OSError):
        source.shutdown(socket.SHUT_RD)
