"""How many connections an HTTP server holds, and how long it waits for each. See docs/reference/api.md."""

import errno
import logging
import resource
from collections.abc import Callable

TICK_S = 0.1
PATIENCE_S = 30.0
MAX_CLIENTS = 1024


_PATIENCE_WHEN_FULL_S = 0.5
_PROGRESS_BYTES = 64 * 2**10
_TICKS_BETWEEN_WARNINGS = 600
_OUT_OF_FILES = errno.EMFILE, errno.ENFILE

log = logging.getLogger("flowloom")


class Client:
    """One connection. Its clock runs only while ``is_awaited``, so a slow solver is never held against it."""

    def __init__(self, hang_up: Callable[[], None]) -> None:
        self.hang_up = hang_up
        self.is_awaited = False
        self.restart()

    def restart(self) -> None:
        """A request or an answer is due. Its first byte counts as progress."""
        self.waited_s = 0.0
        self._bytes_to_progress = 1

    def moved(self, count: int) -> None:
        """A trickle of bytes buys no time."""
        self._bytes_to_progress -= count
        if self._bytes_to_progress <= 0:
            self.waited_s, self._bytes_to_progress = 0.0, _PROGRESS_BYTES


class Clients:
    """They get a quarter of the open files that the process may have; switches need the rest.

    Time is counted in ticks, so that a moment in which the server itself stood still counts against nobody.
    """

    def __init__(self) -> None:
        files, _ = resource.getrlimit(resource.RLIMIT_NOFILE)
        self._most = MAX_CLIENTS if files == resource.RLIM_INFINITY else min(MAX_CLIENTS, files // 4)
        self._limit = self._most
        self._held: set[Client] = set()
        self._ticks_to_warning = 0

    @property
    def are_crowded(self) -> bool:
        """Whether a connection should end with its answer, so that others get their turn."""
        return len(self._held) >= self._limit

    def add(self, client: Client) -> None:
        self._held.add(client)

    def discard(self, client: Client) -> None:
        self._held.discard(client)

    def tick(self) -> None:
        """Call every ``TICK_S``."""
        self._limit = min(self._limit + 1, self._most)
        self._ticks_to_warning -= 1
        for client in [client for client in self._held if client.is_awaited]:
            client.waited_s += TICK_S
            if client.waited_s > PATIENCE_S:
                self._drop(client)

    def make_room(self) -> bool:
        """Drop the slowest until one more fits, and say whether it does. If not, try again after a tick."""
        while self.are_crowded:
            slowest = max(self._held, key=lambda client: client.is_awaited * client.waited_s)
            if not slowest.is_awaited or slowest.waited_s < _PATIENCE_WHEN_FULL_S:
                return False
            self._warn(f"{len(self._held)} HTTP connections are open, so the slowest give way to new ones")
            self._drop(slowest)
        return True

    def accept_failed(self, error: OSError) -> None:
        """If files have run out, give half of ours back. The limit then grows again, tick by tick."""
        is_out_of_files = error.errno in _OUT_OF_FILES
        self._warn(f"cannot accept a connection: {error.strerror}" + "; raise `ulimit -n`" * is_out_of_files)
        if is_out_of_files and self._held:
            self._limit = max(1, len(self._held) // 2)
            self.make_room()

    def _drop(self, client: Client) -> None:
        self.discard(client)
        client.hang_up()

    def _warn(self, text: str) -> None:
        if self._ticks_to_warning <= 0:
            self._ticks_to_warning = _TICKS_BETWEEN_WARNINGS
            log.warning(text)
