"""Takes part in the election on etcd, and gives the driver a core that leads or one that stands by."""

import math
import time
from collections.abc import Callable, Iterable
from contextlib import suppress
from functools import partial
from typing import Any

from ryu.lib import hub

from controller.adapter.driver import Driver, Tenure
from controller.adapter.garbage import collect_a_core
from controller.adapter.lease import Lease, watch_leader
from controller.adapter.term import NewCore, Term
from controller.api.leadership import Leadership, Position, needs_the_leader
from controller.api.routes import create_api
from controller.core import Core
from controller.journal import Journal
from controller.settings import Settings
from controller.standby.election import LEASE_S, Election, Leader, Mark, Tally, TooNewError
from controller.standby.etcd import Etcd, EtcdError
from controller.standby.mastership import Mastership, latest
from controller.store import Store, StoreError

_COUNT_PERIOD_S, _WATCH_SILENCE_S = 0.3, 10.0
_POLL_S = 0.003
_COLD_START_S = 0.3  # One that is not ready lets one that is go first.
_PAUSE_AFTER_FAILURE_S = 1.0
_PICTURE_GOOD_FOR_S = 10.0
_ELECTION_PATIENCE_S, _TAKEOVER_PATIENCE_S = 3.0, 1.0
_LAST_CHANGES_S, _HANDOVER_S = 0.1, 1.0
_SETBACK_S = 5.0  # For the leader to notice that etcd has gone back, before another takes its place.
_LAST_REDIRECTS_S = 1.0  # Ending is hard work too, and the successor may share our machine.


class Candidate:
    """A standby's core has no switches and no state. It keeps the solver service warm, and the log.

    A leader that cannot reach etcd goes on leading, until etcd or a switch tells it of a later one.
    If etcd has gone back, the leader knows best: it takes its place again, and writes what it knows.
    """

    def __init__(self, settings: Settings, driver: Driver, new_core: NewCore) -> None:
        self._url = settings.public_url
        self._election = Election(Etcd(settings), settings.etcd_prefix)
        self._lease = Lease(self._election, Election(Etcd(settings), settings.etcd_prefix))
        self._driver = driver
        self._new_core = new_core
        self._mastership = driver.mastership = Mastership(
            self._lease.is_valid, self._outranked, self._roleless
        )
        self._term: Term | None = None
        self._leader: Leader | None = None
        self._members: frozenset[int] = frozenset()
        self._trouble: str | None = None
        self._furthest = Mark()
        self._setback: str | None = None  # While etcd is behind that.
        self._loss: str | None = None  # The same, as we last stood for election.
        self._due = hub.Event()
        self._led_at = self._began_at = self._stands_from = self._setback_at = -math.inf
        self._is_leaving = False
        self._changes_under_way = 0
        self._api = self._api_of(driver.core)

    @property
    def _journal(self) -> Journal:
        return self._driver.core.context.journal

    def start(self) -> list[Any]:
        return [self._lease.start(), hub.spawn(self._run), hub.spawn(self._watch_election)]

    def api(self, environ: dict[str, Any], start_response: Callable[..., Any]) -> Iterable[bytes]:
        """A call that comes during an election or a takeover waits for its end."""
        if not needs_the_leader(environ["PATH_INFO"]):
            return self._api(environ, start_response)
        _wait_until(self._is_decided, _ELECTION_PATIENCE_S)
        _wait_until(self._has_taken_over, self._began_at + _TAKEOVER_PATIENCE_S - time.monotonic())
        self._changes_under_way += 1
        try:
            return self._api(environ, start_response)
        finally:
            self._changes_under_way -= 1

    def leave(self) -> None:
        """Hand over at once. Only the last controller wakes the links."""
        self._is_leaving = True
        has_successor = bool(self._members - {self._lease.id})
        if term := self._term:
            _wait_until(lambda: not self._changes_under_way, _LAST_CHANGES_S)
            if not has_successor:
                self._driver.wake_all_links()
            try:
                term.leave_all_in_etcd()
            except StoreError as error:
                self._journal.warning("etcd.unconfirmed", f"stopping, though etcd may lack changes: {error}")
            self._step_down("it is stopping")
        self._give_up_lease()
        if term and has_successor:
            _wait_until(self._is_decided, _HANDOVER_S)
            hub.sleep(_LAST_REDIRECTS_S)

    # The election.

    def _run(self) -> None:
        while True:
            self._due.clear()
            try:
                self._set_trouble(self._take_part())
            except StoreError as error:
                self._set_trouble(str(error), is_lasting=isinstance(error, TooNewError))
            except Exception:
                self._journal.fault("the election")
                self._stand_back()
            self._driver.in_one_turn(self._mastership.review)
            self._due.wait(_COUNT_PERIOD_S)

    def _take_part(self) -> str | None:
        """Return what keeps us from leading."""
        tally = self._count()
        if self._is_leaving or self._term:
            return None
        lease = self._enter(tally)
        if tally.leader is None and not self._holds_back() and lease == self._lease.id:
            self._loss = self._setback
            above = latest(self._furthest.generation, self._mastership.latest_seen)
            self._election.stand(tally, lease, self._url, above)
            tally = self._count()
        if tally.leader and tally.leader.lease == self._lease.id and self._term is None:
            self._take_over(tally.leader)
        return self._trouble if time.monotonic() < self._stands_from else None

    def _enter(self, tally: Tally) -> int:
        """Return our lease, which is a new one if etcd does not know the last."""
        lease = self._lease.id
        if lease is None or lease not in tally.members:
            asked_at = time.monotonic()
            self._lease.id = lease = self._election.enter(self._url)
            self._lease.note_renewal(lease, asked_at + LEASE_S)
        return lease

    def _count(self) -> Tally:
        term = self._term
        known = term.pen.mark if term else self._furthest.or_later(Mark(self._mastership.latest_seen))
        tally, before = self._election.count(), self._leader
        self._note_progress(tally.mark, known)
        if term and self._setback:
            lease = self._enter(tally)
            if term is self._term:
                term.reinstate(tally, lease)
            self._due.set()
            return tally
        self._leader, self._members = leader, _ = tally.leader, tally.members
        if self._term and not self._term.pen.is_confirmed_by(tally):
            is_another = leader and leader.url != self._url
            self._step_down(f"{leader.url} leads" if leader and is_another else "its lease in etcd has ended")
            self._give_up_lease()
        if leader and leader.url and leader.lease != self._lease.id:
            self._led_at = time.monotonic()
            self._mastership.note_leader(leader.generation)
            if leader != before and leader.url != self._url:
                self._journal.info("role.standby", f"standing by for {leader.url}", leader=leader.url)
                hub.spawn(self._watch_leader, leader)
        return tally

    def _note_progress(self, found: Mark, known: Mark) -> None:
        self._furthest = known.or_later(found)
        if not found.is_before(known):
            self._setback = None
        elif not self._setback:
            self._setback = f"etcd has gone back from {known} to {found}"
            self._setback_at = time.monotonic()
            remedy = "this leader writes what it knows" if self._term else "waiting for the leader to mend it"
            self._journal.warning("store.went_back", f"{self._setback}; {remedy}")

    def _holds_back(self) -> bool:
        is_ready = len(self._mastership) and not self._driver.core.solving.trouble
        if not is_ready and self._members - {self._lease.id}:
            hub.sleep(_COLD_START_S)
        waits_for_mending = bool(self._setback) and time.monotonic() < self._setback_at + _SETBACK_S
        return self._is_leaving or waits_for_mending or time.monotonic() < self._stands_from

    def _watch_election(self) -> None:
        while True:
            for _ in self._election.changes(_WATCH_SILENCE_S):
                self._due.set()
            hub.sleep(_COUNT_PERIOD_S)

    def _watch_leader(self, leader: Leader) -> None:
        def is_current() -> bool:
            return self._leader == leader and not self._is_leaving

        if (cause := watch_leader(leader, is_current, lambda: len(self._mastership) > 0)) and is_current():
            self._journal.warning("role.deposing", f"deposing {leader.url}: {cause}", leader=leader.url)
            with suppress(EtcdError):
                self._election.revoke(leader.lease)
            self._due.set()

    def _set_trouble(self, trouble: str | None, *, is_lasting: bool = False) -> None:
        """Of troubles in a row only the first is logged, and any that will not pass by itself."""
        if trouble and (not self._trouble or (is_lasting and trouble != self._trouble)):
            self._journal.warning("etcd.failed", f"{trouble}; changes are refused")
        elif self._trouble and not trouble:
            self._journal.info("etcd.ready", "etcd is in use again")
        self._trouble = trouble

    # Leading.

    def _take_over(self, leader: Leader) -> None:
        is_warm = time.monotonic() - self._led_at < _PICTURE_GOOD_FOR_S
        try:
            term = Term(self._election, leader, self._new_core, self._due.set, is_warm=is_warm)
        except StoreError:
            self._stand_back()
            raise
        if self._is_leaving:
            return
        self._term, self._began_at = term, time.monotonic()
        self._run_core(term.core, partial(self._mastership.lead, leader.generation))
        text = f"{self._url} leads, with generation {leader.generation}"
        self._journal.info("role.leader", text, generation=leader.generation)
        if is_warm and not len(self._mastership):
            text = "no switch has connected yet, so requests wait; Open vSwitch's max_backoff says how long"
            self._journal.warning("role.no_switches", text)
        if self._loss:
            text = f"{self._loss}, and no leader was left to mend it: any changes in between are lost"
            term.core.notices.keep("store.lost", text)
        term.start()

    def _step_down(self, cause: str) -> None:
        """This never waits, so the core that led sends nothing more."""
        if term := self._term:
            self._term, self._led_at = None, time.monotonic()
            self._furthest = self._furthest.or_later(term.pen.mark)
            term.end()
            self._run_core(self._new_core(Store(":memory:"), {}), self._mastership.follow)
            collect_a_core(self._other_leader)
            say = self._journal.info if self._is_leaving else self._journal.warning
            say("role.lost", f"{self._url} no longer leads: {cause}")

    def _stand_back(self) -> None:
        self._stands_from = time.monotonic() + _PAUSE_AFTER_FAILURE_S
        self._step_down("it has failed")
        self._give_up_lease()

    def _give_up_lease(self) -> None:
        """A lease serves one term, so that we never take up a lead again that we have lost."""
        lease, self._lease.id = self._lease.id, None
        if lease is not None:
            hub.spawn(self._revoke, lease)

    def _revoke(self, lease: int) -> None:
        with suppress(EtcdError):
            self._election.revoke(lease)
        self._due.set()

    def _outranked(self, generation: int) -> None:
        self._step_down(f"a switch knows of a later leader, of generation {generation}")
        self._stand_back()

    def _roleless(self, dpid: int) -> None:
        node = self._driver.core.context.topology.node_name(dpid)
        text = f"switch {node} refuses the master role, so it would obey a deposed leader too"
        self._journal.warning("switch.no_roles", text, node=node)

    def _run_core(self, core: Core, set_roles: Callable[[], None]) -> None:
        set_roles()
        self._driver.replace_core(core)
        self._api = self._api_of(core)

    # The API.

    def _api_of(self, core: Core) -> Callable[..., Iterable[bytes]]:
        sync = self._term.sync if self._term else None
        return create_api(Tenure(self._driver, core), Leadership(self._position, sync))

    def _position(self) -> Position:
        term, leader = self._term, self._term.pen.leader if self._term else self._other_leader()
        return Position(
            role="leader" if term else "standby",
            url=self._url,
            leader=leader and leader.url,
            generation=leader and leader.generation,
            etcd=self._trouble or self._setback or (term and term.trouble) or "ok",
            standbys=len(self._members - {leader.lease if leader else None}),
            switches=len(self._mastership),
        )

    def _other_leader(self) -> Leader | None:
        return self._leader if self._leader and self._leader.url not in ("", self._url) else None

    def _is_decided(self) -> bool:
        return not self._is_leaving if self._term else self._other_leader() is not None

    def _has_taken_over(self) -> bool:
        return not self._driver.core.is_taking_over


def _wait_until(condition: Callable[[], bool], timeout_s: float) -> None:
    deadline = time.monotonic() + timeout_s
    while not condition() and time.monotonic() < deadline:
        hub.sleep(_POLL_S)
