"""Reads the sockets of all switches from one green thread.

Eventlet registers a socket anew, sets a timer and switches threads twice for every read. With hundreds of
switches, that costs more than their messages do.
"""

from collections.abc import Callable

from eventlet import patcher
from eventlet.hubs import trampoline
from ryu.lib import hub

_select = patcher.original("select")
_SOCKETS_PER_TURN = 128


class Pump:
    """``in_one_turn`` runs the reading of all the sockets that are ready."""

    def __init__(self, in_one_turn: Callable[[Callable[[], None]], None]) -> None:
        self._in_one_turn = in_one_turn
        self._epoll = _select.epoll()
        self._readers: dict[int, tuple[Callable[[], bool], hub.Event]] = {}
        hub.spawn(self._run)

    @staticmethod
    def is_available() -> bool:
        return hasattr(_select, "epoll")

    def serve(self, fd: int, read: Callable[[], bool], timeout_s: float | None) -> None:
        """Have ``read`` called whenever ``fd`` is readable. Wait until it returns False, or time is up."""
        done = hub.Event()
        self._readers[fd] = read, done
        self._epoll.register(fd, _select.EPOLLIN)
        try:
            done.wait(timeout_s)
        finally:
            self._drop(fd)

    def _run(self) -> None:
        while True:
            trampoline(self._epoll.fileno(), read=True)
            self._in_one_turn(self._read_all)

    def _read_all(self) -> None:
        for fd, _ in self._epoll.poll(0, _SOCKETS_PER_TURN):
            if (reader := self._readers.get(fd)) and not reader[0]():
                self._drop(fd)
                reader[1].set()

    def _drop(self, fd: int) -> None:
        if self._readers.pop(fd, None):
            self._epoll.unregister(fd)
