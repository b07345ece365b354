"""One spell as the leader: carries its store's changes and its snapshot of the network to etcd."""

import time
from collections.abc import Callable
from contextlib import suppress

from ryu.lib import hub

from controller.core import Core
from controller.standby import replica, snapshot
from controller.standby.election import DeposedError, Election, Leader, Pen
from controller.standby.etcd import EtcdError
from controller.standby.replica import Changes, Replica
from controller.store import Store, StoreError

NewCore = Callable[[Store, dict[str, str]], Core]

_PATIENCE_S = 4.0  # Etcd elects a leader of its own within 2 s.
_RETRY_S = 0.05
_PICTURE_PERIOD_S, _PICTURE_SHARE_OF_TIME = 0.2, 0.01


class Term:
    """Each has a core of its own, which starts from what etcd holds. So nothing of an earlier one lingers.

    All changes that came while one write was out go in the next.
    """

    def __init__(self, election: Election, leader: Leader, new_core: NewCore, *, is_warm: bool) -> None:
        self.leader = leader
        self.is_over = False
        self._pen = Pen(election, leader)
        self._due = hub.Event()
        self._store = Replica(election.read(replica.FOLDER), self._due.set)
        self._snapshot = self._kept_snapshot = election.read(snapshot.FOLDER)
        self.core = new_core(self._store, self._snapshot if is_warm else {})
        self._waiters: list[hub.Queue] = []
        self._failure: tuple[EtcdError, float] | None = None  # With the time of the first in a row.

    @property
    def trouble(self) -> str | None:
        return str(self._failure[0]) if self._failure else None

    def start(self) -> None:
        hub.spawn(self._write)
        self._snapshot_regularly()

    def end(self) -> None:
        self.is_over = True
        self._due.set()
        self._tell(self._waiters, DeposedError())

    def sync(self) -> None:
        """Return once etcd has all changes so far, and has confirmed that we lead. Or raise a StoreError."""
        if self.is_over:
            raise DeposedError
        is_long_away = self._failure and time.monotonic() - self._failure[1] > _PATIENCE_S
        answers = hub.Queue()
        self._waiters.append(answers)
        self._due.set()
        try:
            error = answers.get(timeout=4 * _RETRY_S if is_long_away else _PATIENCE_S)
        except hub.QueueEmpty:
            error = StoreError(self.trouble or "etcd does not answer")
        finally:
            with suppress(ValueError):
                self._waiters.remove(answers)
        if error:
            raise error

    def take_snapshot(self) -> None:
        if (taken := self.core.take_snapshot()) is not None and taken != self._snapshot:
            self._snapshot = taken
            self._due.set()

    def _snapshot_regularly(self) -> None:
        started_at = time.process_time()
        self.core.context.journal.contain("the snapshot of the network", self.take_snapshot)
        pause_s = max(_PICTURE_PERIOD_S, (time.process_time() - started_at) / _PICTURE_SHARE_OF_TIME)
        self.core.timeline.after_about(min(pause_s, 5.0), self._snapshot_regularly)

    def _write(self) -> None:
        unsure: set[str] = set()  # The snapshot's keys in writes that may or may not have been made.
        while self._due.wait() and not self.is_over:
            self._due.clear()
            waiters, state, new = list(self._waiters), self._store.unkept(), self._snapshot
            unsure.update(k for k in {*new, *self._kept_snapshot} if new.get(k) != self._kept_snapshot.get(k))
            changes: Changes = {**state, **{key: new.get(key) for key in unsure}}
            try:
                if changes or waiters or self._failure:
                    self._pen.write(changes)
            except DeposedError:
                self.end()
            except EtcdError as error:
                self._failure = error, self._failure[1] if self._failure else time.monotonic()
                hub.sleep(_RETRY_S)
                self._due.set()
            else:
                self._store.note_kept(state)
                self._kept_snapshot, self._failure, unsure = new, None, set()
                self._tell(waiters, None)

    def _tell(self, waiters: list[hub.Queue], error: StoreError | None) -> None:
        for answers in waiters:
            answers.put_nowait(error)
