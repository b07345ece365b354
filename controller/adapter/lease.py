"""Renews a controller's lease in etcd, and watches the leader's process."""

import http.client
import json
import math
import select
import threading
import time
from collections.abc import Callable
from contextlib import closing, suppress
from typing import Any
from urllib.parse import urlsplit

from controller.standby.election import Election, Leader
from controller.standby.etcd import EtcdError

_RENEWAL_PERIOD_S = 0.3
_STUCK_S = 10.0
_PULSE_PERIOD_S, _PULSE_TIMEOUT_S = 1.0, 2.0
_PULSES_WITHOUT_SWITCHES = 3


class Lease:
    """It is renewed from a thread of the system's, so that a long turn does not cost the lead.

    A controller whose green threads have not been ``seen_at`` work for long is stuck, and lets it end.
    """

    def __init__(self, election: Election) -> None:
        self.id: int | None = None
        self.seen_at = time.monotonic()
        self._election = election
        self._renewed: tuple[int | None, float] = None, -math.inf

    def start(self) -> None:
        threading.Thread(target=self._renew, name="lease", daemon=True).start()

    def note_renewal(self, lease: int, until: float) -> None:
        self._renewed = lease, until

    def is_valid(self) -> bool:
        lease, until = self._renewed
        return lease == self.id and time.monotonic() < until

    def _renew(self) -> None:
        while True:
            lease, now = self.id, time.monotonic()
            if lease is not None and now - self.seen_at < _STUCK_S:
                with suppress(EtcdError):
                    self.note_renewal(lease, now + self._election.renew(lease))
            time.sleep(_RENEWAL_PERIOD_S)


def watch_leader(
    leader: Leader, is_current: Callable[[], bool], has_switches: Callable[[], bool]
) -> str | None:
    """Return why the leader should go before its lease ends, or ``None`` once it no longer ``is_current``.

    When a process dies, its system closes its connections and refuses new ones. That is certain, and quick.
    Silence is neither, and is left to the lease. A mistake here would cost a takeover and nothing else.
    """
    was_reached, lacking = False, 0
    with closing(
        http.client.HTTPConnection(urlsplit(leader.url).netloc, timeout=_PULSE_TIMEOUT_S)
    ) as connection:
        while is_current():
            try:
                health = _health(connection)
            except (OSError, ValueError, http.client.HTTPException) as error:
                connection.close()
                if was_reached and isinstance(error, ConnectionRefusedError):
                    return "its process has ended"
                is_dying = was_reached and isinstance(error, ConnectionError)
                time.sleep(0.005 if is_dying else _PULSE_PERIOD_S)
                continue
            is_it = health.get("url") == leader.url
            was_reached |= is_it
            lacking = lacking + 1 if is_it and health.get("switches") == 0 and has_switches() else 0
            if lacking > _PULSES_WITHOUT_SWITCHES:
                return "no switch reaches it"
            select.select([connection.sock] if connection.sock else [], [], [], _PULSE_PERIOD_S)
    return None


def _health(connection: http.client.HTTPConnection) -> dict[str, Any]:
    connection.request("GET", "/healthz")
    answer = json.loads(connection.getresponse().read())
    return answer if isinstance(answer, dict) else {}
