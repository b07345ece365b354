"""Admission among 10,000 bookings, through the API of a controller with real switches and its state file."""

import argparse
import random
import re
import sqlite3
import sys
import time
from collections import Counter
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager
from datetime import datetime
from functools import partial
from pathlib import Path
from statistics import quantiles
from tempfile import TemporaryDirectory
from typing import Any

from benchmarks import report
from controller.store import Store
from mininet_scripts.plan.lab_plan import LabPlan
from mininet_scripts.running.lab import Lab
from mininet_scripts.system.programs import obstacle, wait_for
from mininet_scripts.traffic.streams import ping
from solvers.calendar import in_words
from topologies.load import load_network

_BOOKINGS, _SAMPLES, _CLIENTS = 10_000, 200, 4
_NETWORK = "abilene,capacity_mbps=1000"
_HOUR_S = 3600
_LOADING_S = 4  # After the start-up, the solver service loads the planner of pair routes.
_DAYS, _LONGEST_H = 30, 8
_ADMISSION_TARGET_MS, _TURN_TARGET_MS = 20.0, 100.0
_FETCH = (
    "import os, sys, urllib.request as u; "
    "sys.stdout.buffer.write(u.urlopen(os.environ['FLOWLOOM_API'] + '/metrics').read())"
)


def run(count: int = _BOOKINGS, state: Path | None = None) -> bool:
    """One lab makes the bookings that ``state`` lacks. Another starts on a copy of it, and is timed."""
    if problem := obstacle():
        raise report.SkippedError(problem)
    with TemporaryDirectory() as folder:
        filled, copy = (state or Path(folder, "filled")).resolve(), Path(folder, "copy")
        if _count_in(filled) < count:
            with _lab_on(filled) as trial:
                trial.fill(count)
        with closing(sqlite3.connect(filled)) as source, closing(sqlite3.connect(copy)) as target:
            source.backup(target)
        with _lab_on(copy) as trial:
            open_ended = partial(trial.request, starts_at=None, ends_at=None)
            verdicts = [
                trial.time_admissions("a booking", trial.request, 201),
                trial.time_admissions("an open-ended reservation", partial(open_ended, 0.1), 201),
                trial.time_admissions("a refusal", partial(open_ended, 990), 409),
            ]
            trial.ask_for_much()
            return all([*verdicts, trial.judge_turns()])


def _count_in(state: Path) -> int:
    with closing(Store(state)) as store:
        return len(store.reservations())


@contextmanager
def _lab_on(state: Path) -> Iterator["_Trial"]:
    with Lab(LabPlan(load_network(_NETWORK), {"state_file": str(state)})) as lab:
        for host in lab.hosts:
            wait_for(partial(ping, lab, host, lab.address(host % len(lab.hosts) + 1), 1), "the hosts")
        trial = _Trial(lab)
        wait_for(lambda: lab.api.get("/healthz")["forwarding"] == "standing", "the start-up to end")
        time.sleep(_LOADING_S)
        yield trial


class _Trial:
    """The bookings have random hosts, rates of 1 to 40 Mbit/s, and last up to 8 hours within 30 days."""

    def __init__(self, lab: Lab) -> None:
        self._lab = lab
        held = lab.api.get("/v1/requests")
        if any(booking["state"] != "scheduled" or "reason" in booking for booking in held):
            raise report.BenchmarkError("some bookings of the state file have started, or are at risk")
        report.note("bookings at the start", f"{len(held):,}")
        starts = (datetime.fromisoformat(booking["starts_at"]).timestamp() for booking in held)
        ports = (booking["flows"][0]["match"]["dst_port"] for booking in held)
        self._count, self._rng = len(held), random.Random(len(held))
        self._first = int(min(starts, default=time.time() + 24 * _HOUR_S))
        self._ports = iter(range(max(ports, default=0) + 1, 2**16))

    def request(self, mbps: float | None = None, **fields: object) -> dict[str, Any]:
        source, target = map(self._lab.address, self._rng.sample(self._lab.hosts, 2))
        start = self._first + self._rng.randrange(_DAYS * 24 * _HOUR_S)
        end = start + self._rng.randint(_HOUR_S // 6, _LONGEST_H * _HOUR_S)
        flow = {
            "source": source,
            "destinations": [target],
            "bandwidth_mbps": mbps or self._rng.randint(1, 40),
            "match": {"ip_proto": 17, "dst_port": next(self._ports)},
        }
        return {"flows": [flow], "starts_at": in_words(start), "ends_at": in_words(end), **fields}

    def fill(self, count: int) -> None:
        statuses, started_at = Counter[int](), time.monotonic()
        with ThreadPoolExecutor(_CLIENTS) as pool:
            while (missing := count - self._count - statuses[201]) > 0:
                requests = [self.request() for _ in range(missing)]
                statuses.update(pool.map(self._post, requests))
                if statuses.keys() - {201, 409} or statuses[409] > count:
                    raise report.BenchmarkError(f"the requests got {dict(statuses)}")
        took = f"{time.monotonic() - started_at:.0f} s"
        report.note(f"{statuses[201]:,} bookings", f"made in {took}; {statuses[409]} more were refused")

    def time_admissions(self, label: str, make: Callable[[], dict[str, Any]], status: int) -> bool:
        """One client waits for each answer, so its time includes HTTP, the solver and the disk."""
        times_ms: list[float] = []
        for _ in range(2 * _SAMPLES):
            request, started_at = make(), time.perf_counter()
            if self._post(request) == status:
                times_ms.append(1000 * (time.perf_counter() - started_at))
            if len(times_ms) == _SAMPLES:
                report.show(label, times_ms, "ms")
                slow_ms = quantiles(times_ms, n=20)[-1]
                return report.at_most("  95th percentile", slow_ms, _ADMISSION_TARGET_MS, " ms")
        raise report.BenchmarkError(f"too few requests for {label} got {status}")

    def ask_for_much(self) -> None:
        network = self._lab.plan.network
        ends = f"source={self._lab.address(1)}&destination={self._lab.address(len(self._lab.hosts))}"
        night = {
            "starts_at": in_words(self._first + 48 * _HOUR_S),
            "ends_at": in_words(self._first + 52 * _HOUR_S),
        }
        urgent = self.request(780, priority=1, preempt=True, ends_at=None, starts_at=in_words(self._first))
        calls: dict[str, tuple[str, str, object]] = {
            "availability over all that time": ("GET", f"/v1/availability?{ends}", None),
            "a drain of four hours": (
                "POST",
                "/v1/drains",
                {"link": network.links[0].id, "force": True, **night},
            ),
            "780 Mbit/s for good, by preemption": ("POST", "/v1/requests", urgent),
        }
        for label, call in calls.items():
            started_at = time.perf_counter()
            if (reply := self._lab.api.call(*call)).status not in (200, 201):
                raise report.BenchmarkError(f"{label} got {reply.status}: {reply.body}")
            moved = sum(len(reply.body.get(field, ())) for field in ("intervals", "moves", "preempted"))
            report.note(
                label, f"{1000 * (time.perf_counter() - started_at):.0f} ms, with {moved:,} in its list"
            )

    def judge_turns(self) -> bool:
        text = self._lab.run(sys.executable, "-P", "-c", _FETCH)
        (longest_s,) = re.findall(r"^flowloom_longest_turn_seconds (.*)", text, re.MULTILINE)
        return report.at_most("longest turn", 1000 * float(longest_s), _TURN_TARGET_MS, " ms")

    def _post(self, request: dict[str, Any]) -> int:
        return self._lab.api.call("POST", "/v1/requests", request).status


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--count", type=int, default=_BOOKINGS)
    parser.add_argument(
        "--state", type=Path, help="keeps the bookings, so that a later run need not make them"
    )
    options = parser.parse_args()
    sys.exit(not run(options.count, options.state))


if __name__ == "__main__":
    main()
