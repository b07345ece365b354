"""One spell as the leader: carries its store's changes and its snapshot of the network to etcd."""

import math
import time
from collections.abc import Callable
from contextlib import suppress

from ryu.lib import hub

from controller.core import Core
from controller.standby import replica, snapshot
from controller.standby.election import DeposedError, Election, Leader, Pen, Tally
from controller.standby.etcd import EtcdError
from controller.standby.replica import Changes, Replica
from controller.store import Store, StoreError
from topologies.errors import listed

NewCore = Callable[[Store, dict[str, str]], Core]

_PATIENCE_S = 4.0  # Etcd elects a leader of its own within 2 s.
_RETRY_S = 0.05
_STRETCH_S = 0.02
_PICTURE_PERIOD_S, _PICTURE_SHARE_OF_TIME = 0.2, 0.01
_AUDIT_PERIOD_S, _AUDIT_PAUSE_PER_ROW_S = 1.0, 0.002


class Term:
    """Each has a core of its own, which starts from what etcd holds. So nothing of an earlier one lingers.

    All changes that came while one write was out go in the next. When anybody else has written to etcd, the
    rows there are audited, and put right. ``on_refusal`` is told when etcd refuses a write: only a tally can
    show whether that is for a later leader, or because etcd has gone back.
    """

    def __init__(
        self,
        election: Election,
        leader: Leader,
        new_core: NewCore,
        on_refusal: Callable[[], None],
        *,
        is_warm: bool,
    ) -> None:
        self.pen = Pen(election, leader)
        self.is_over = False
        self._election = election
        self._on_refusal = on_refusal
        self._due = hub.Event()
        self._pause_at = 0.0
        self._store = Replica(rows := election.read(replica.FOLDER), self._due.set, self._pause)
        self._was_meddled_with = election.checksum_left_for(leader) not in (None, self._store.checksum)
        self._kept_checksum: str | None = None
        self._snapshot = self._kept_snapshot = election.read(snapshot.FOLDER)
        self.core = new_core(self._store, self._snapshot if is_warm else {})
        self._waiters: list[hub.Queue] = []
        self._failure: tuple[StoreError, float] | None = None  # With the time of the first in a row.
        self._audit_at = _next_audit(len(rows))
        self._unsure: set[str] = set()  # The snapshot's keys in writes that may or may not have been made.
        self._mended: dict[str, None] = {}  # The keys that an audit has found wrong, until they are written.

    @property
    def trouble(self) -> str | None:
        return str(self._failure[0]) if self._failure else None

    def start(self) -> None:
        if self._was_meddled_with:
            text = (
                "etcd's rows are not as the last leader left them, so something else has deleted or edited "
                "some; this leader goes by what is there, so reservations may be lost"
            )
            self.core.notices.keep("store.lost", text)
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

    def reinstate(self, tally: Tally, lease: int) -> None:
        """Raises EtcdError. Etcd may have taken it all the same."""
        try:
            self.pen.reinstate(tally, lease)
        finally:
            self.pen.has_company, self._audit_at = True, 0.0
            self._due.set()

    def leave_all_in_etcd(self) -> None:
        """As ``sync``, and with an audit if one may be needed."""
        self.take_snapshot()
        self.sync()
        self._audit_at = 0.0
        self.sync()

    def take_snapshot(self) -> None:
        if (taken := self.core.take_snapshot()) is not None and taken != self._snapshot:
            self._snapshot = taken
            self._due.set()

    def _pause(self) -> None:
        """The new core is not running yet, so nothing else can reach it."""
        if time.monotonic() > self._pause_at:
            hub.sleep(0)
            self._pause_at = time.monotonic() + _STRETCH_S

    def _snapshot_regularly(self) -> None:
        started_at = time.process_time()
        self.core.context.journal.contain("the snapshot of the network", self.take_snapshot)
        pause_s = max(_PICTURE_PERIOD_S, (time.process_time() - started_at) / _PICTURE_SHARE_OF_TIME)
        self.core.timeline.after_about(min(pause_s, 5.0), self._snapshot_regularly)

    def _write(self) -> None:
        while not self.is_over:
            self._due.clear()
            waiters = list(self._waiters)
            try:
                if self.pen.has_company and time.monotonic() >= self._audit_at:
                    self._audit()
                self._write_changes()
            except (DeposedError, EtcdError) as error:
                self._failure = error, self._failure[1] if self._failure else time.monotonic()
                if isinstance(error, DeposedError):
                    self._on_refusal()
                hub.sleep(_RETRY_S)
            else:
                self._failure = None
                self._tell(waiters, None)
                self._due.wait(_AUDIT_PERIOD_S)

    def _write_changes(self) -> None:
        state, new, old = self._store.unkept(), self._snapshot, self._kept_snapshot
        if new is not old:
            self._unsure.update(key for key in {*new, *old} if new.get(key) != old.get(key))
        changes: Changes = {**state, **{key: new.get(key) for key in self._unsure}}
        checksum = self._store.checksum
        self.pen.write(changes, checksum if state or checksum != self._kept_checksum else None)
        self._kept_checksum = checksum
        self._store.note_kept(state)
        self._kept_snapshot, self._unsure = new, set()
        if mended := list(self._mended):
            self._mended = {}
            text = f"etcd's state was not as this leader had left it, so it has put right {listed(mended, 5)}"
            self.core.context.journal.warning("store.mended", text, rows=len(mended))

    def _audit(self) -> None:
        self.pen.has_company, self._audit_at = False, math.inf
        try:
            rows = self._election.read(replica.FOLDER)
            self._mended |= dict.fromkeys(self._store.mend(rows))
            self._kept_snapshot = self._election.read(snapshot.FOLDER)
        except EtcdError:
            self.pen.has_company, self._audit_at = True, 0.0
            raise
        self._audit_at = min(self._audit_at, _next_audit(len(rows)))

    def _tell(self, waiters: list[hub.Queue], error: StoreError | None) -> None:
        for answers in waiters:
            answers.put_nowait(error)


def _next_audit(rows: int) -> float:
    return time.monotonic() + _AUDIT_PERIOD_S + _AUDIT_PAUSE_PER_ROW_S * rows
