"""10,000 reservations on real switches, with a standby: admission, stalls, memory and a takeover."""

import argparse
import os
import re
import signal
import sys
import time
from collections import Counter
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import partial
from itertools import cycle, islice, permutations
from pathlib import Path
from statistics import median
from typing import Any

from benchmarks import report
from benchmarks.controllers import peak_memory_mb
from mininet_scripts.errors import LabError
from mininet_scripts.faults.standby import api_of, health_of, wait_for_roles
from mininet_scripts.plan.lab_plan import LabPlan
from mininet_scripts.plan.standby import Daemon
from mininet_scripts.running.lab import Lab
from mininet_scripts.running.processes import only_process
from mininet_scripts.system.programs import obstacle, wait_for
from mininet_scripts.traffic.streams import Receiver, Sender, ping, tally
from topologies.load import load_network

_RESERVATIONS, _STEPS, _STEPS_COMPARED, _CLIENTS = 10_000, 10, 3, 8
_CAPACITY_MBPS, _MBPS, _VICTIMS = 10_000, 0.1, 10
_NETWORK = f"grid:2x3,capacity_mbps={_CAPACITY_MBPS}"
_FIRST_PORT = 10_000
_PATIENCE_S = 120
# Medians of CPU time differ by about this much when nothing has changed.
_COST_RATIO_TARGET = 1.25
_TURN_TARGET_MS, _MEMORY_TARGET_MB, _TAKEOVER_TARGET_S = 100.0, 400.0, 5.0
_FETCH = "import sys, urllib.request as u; sys.stdout.buffer.write(u.urlopen(sys.argv[1]).read())"


def run(count: int = _RESERVATIONS, layouts: tuple[str, ...] = ("one-pair", "spread")) -> bool:
    if problem := obstacle():
        raise report.SkippedError(problem)
    verdicts: list[bool] = []
    for layout in layouts:
        report.note(layout, f"{count:,} reservations")
        with Lab(LabPlan(load_network(_NETWORK), standby=True)) as lab:
            verdicts += _Trial(lab, is_spread=layout == "spread").run(count)
    return all(verdicts)


class _Trial:
    def __init__(self, lab: Lab, *, is_spread: bool) -> None:
        self._lab = lab
        self._leader, self._standby = wait_for_roles(lab)
        self._pairs = list(permutations(lab.hosts, 2)) if is_spread else [(1, len(lab.hosts))]
        self._requests = self._make_requests()

    def run(self, count: int) -> list[bool]:
        lab, leader, standby = self._lab, self._leader, self._standby
        for host in lab.hosts:
            wait_for(partial(ping, lab, host, lab.address(host % len(lab.hosts) + 1), 1), "the hosts")
        generation = health_of(lab, leader)["generation"]
        growth = self._admit(count)
        self._ask_for_much(count)
        self._operate()
        verdicts = [
            report.at_most("  cost of the last to the first", growth, _COST_RATIO_TARGET),
            self._judge_turns(leader),
            report.at_most("  leader's peak memory", self._peak_mb(leader), _MEMORY_TARGET_MB, " MB"),
            report.at_most("  until the standby admits one", self._take_over(), _TAKEOVER_TARGET_S, " s"),
            self._judge_turns(standby),
            report.at_most("  successor's peak memory", self._peak_mb(standby), _MEMORY_TARGET_MB, " MB"),
        ]
        if health_of(lab, standby)["generation"] != generation + 1 or "no longer leads" in lab.log():
            raise report.BenchmarkError("a leader lost its lease")
        self._check_all_are_there(count + 1)
        return verdicts

    def _make_requests(self) -> Iterator[dict[str, object]]:
        for port, (source, target) in enumerate(cycle(self._pairs), _FIRST_PORT):
            ends = {"source": self._lab.address(source), "destinations": [self._lab.address(target)]}
            flow = ends | {"bandwidth_mbps": _MBPS, "match": {"ip_proto": 17, "dst_port": port}}
            yield {"id": f"to-{port}", "flows": [flow]}

    def _admit(self, count: int) -> float:
        """Return how the leader's processor time for an admission has grown."""
        api, step, costs_ms, rates = api_of(self._lab, self._leader, timeout_s=60), count // _STEPS, [], []
        with ThreadPoolExecutor(_CLIENTS) as pool:
            for _ in range(_STEPS):
                started_at, cpu_s = time.monotonic(), self._cpu_s(self._leader)
                for reply in pool.map(
                    lambda r: api.call("POST", "/v1/requests", r), islice(self._requests, step)
                ):
                    if reply.status != 201:
                        raise report.BenchmarkError(f"a request got {reply.status}: {reply.body}")
                costs_ms.append(1000 * (self._cpu_s(self._leader) - cpu_s) / step)
                rates.append(step / (time.monotonic() - started_at))
        report.note(f"  admissions a second, by {step:,}", " ".join(f"{rate:.0f}" for rate in rates))
        report.note("  CPU for each", " ".join(f"{cost:.2f}" for cost in costs_ms) + " ms")
        return median(costs_ms[-_STEPS_COMPARED:]) / median(costs_ms[:_STEPS_COMPARED])

    def _ask_for_much(self, count: int) -> None:
        api = api_of(self._lab, self._leader, timeout_s=_PATIENCE_S)
        if len(api.get("/v1/requests")) != count or api.get("/v1/requests?search=nothing"):
            raise report.BenchmarkError("the list of reservations is wrong")
        for number in range(20):
            api.call("GET", f"/v1/requests/to-{number}x")
        self._metrics(self._leader)

    def _operate(self) -> None:
        """Plan a drain, plan anew, and displace a few, each of which looks at every reservation."""
        api = api_of(self._lab, self._leader, timeout_s=_PATIENCE_S)

        def post(path: str, body: dict[str, object], status: int) -> Any:
            if (reply := api.call("POST", path, body)).status != status:
                raise report.BenchmarkError(f"{path} got {reply.status}: {reply.body}")
            return reply.body

        hop = api.get(f"/v1/requests/to-{_FIRST_PORT}")["routes"][0]["hops"][0]
        drain = post("/v1/drains", {"link": hop["link"], "dry_run": True}, 200)
        plan = post("/v1/replan", {"goal": "balance", "dry_run": True}, 200)
        source, target = hop["source"], hop["target"]
        flow = {
            "source": source,
            "destinations": [target],
            "path": [source, target],
            "match": {"ip_proto": 6},
        }
        free_mbps = _CAPACITY_MBPS - _MBPS * sum(
            (h["source"], h["target"]) == (source, target)
            for held in api.get("/v1/requests")
            for h in held["routes"][0]["hops"]
        )
        flows = [flow | {"bandwidth_mbps": free_mbps + _VICTIMS * _MBPS}]
        victims = post("/v1/requests", {"id": "big", "priority": 1, "preempt": True, "flows": flows}, 201)[
            "preempted"
        ]
        api.call("DELETE", "/v1/requests/big")
        self._wait(lambda: all(api.get(f"/v1/requests/{v}")["state"] == "active" for v in victims), "repairs")
        moves = f"{len(drain['moves']):,} and {len(plan['moves']):,} moves"
        report.note("  a drain, a plan and preemption", f"{moves}, and {len(victims)} displaced")

    def _judge_turns(self, controller: Daemon) -> bool:
        metrics = self._metrics(controller)
        report.show("  most CPU in one turn", [1000 * metrics["longest_turn_cpu_seconds"]], "ms")
        return report.at_most(
            "  longest turn", 1000 * metrics["longest_turn_seconds"], _TURN_TARGET_MS, " ms"
        )

    def _take_over(self) -> float:
        api, request = api_of(self._lab, self._standby, timeout_s=_PATIENCE_S), next(self._requests)

        def is_admitted() -> bool:
            with suppress(LabError):
                return api.call("POST", "/v1/requests", request).status == 201
            return False

        pid, cpu_s = self._pid(self._leader), self._cpu_s(self._standby)
        killed_at = time.monotonic()
        os.kill(pid, signal.SIGKILL)
        self._wait(is_admitted, "the standby to admit a request")
        elapsed_s = time.monotonic() - killed_at
        report.show("  the standby's CPU until then", [self._cpu_s(self._standby) - cpu_s], "s")
        self._wait(lambda: "deleted" in self._lab.log().rpartition(" leads, with")[2], "the takeover to end")
        report.show("  until all is taken over", [time.monotonic() - killed_at], "s")
        return elapsed_s

    def _check_all_are_there(self, count: int) -> None:
        """The first reservation's packets must arrive, and be counted as its own."""
        lab, (source, target) = self._lab, self._pairs[0]
        api = api_of(lab, self._standby, timeout_s=_PATIENCE_S)
        if (states := Counter(held["state"] for held in api.get("/v1/requests"))) != {"active": count}:
            raise report.BenchmarkError(f"after the takeover the reservations are {dict(states)}")
        with (
            Receiver(lab, target, _FIRST_PORT) as receiver,
            Sender(lab, source, lab.address(target), _FIRST_PORT, size=64) as sender,
        ):

            def is_counted() -> bool:
                sender.send(5, 0.02)
                return bool(api.get(f"/v1/requests/to-{_FIRST_PORT}")["traffic"][0]["delivered_packets"])

            self._wait(is_counted, "a reservation's packets to be counted")
            if tally([(sender, receiver)])[1:] != (0, 0):
                raise report.BenchmarkError("a reservation's packets were lost after the takeover")

    def _wait(self, condition: Callable[[], bool], what: str) -> None:
        wait_for(condition, what, _PATIENCE_S)

    def _metrics(self, controller: Daemon) -> dict[str, float]:
        text = self._lab.run(sys.executable, "-P", "-c", _FETCH, f"{controller.url}/metrics")
        return {name: float(value) for name, value in re.findall(r"^flowloom_(\w+) (.*)", text, re.MULTILINE)}

    def _pid(self, controller: Daemon) -> int:
        return only_process(self._lab, str(controller.path))

    def _cpu_s(self, controller: Daemon) -> float:
        fields = Path(f"/proc/{self._pid(controller)}/stat").read_text().rpartition(")")[2].split()
        return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")

    def _peak_mb(self, controller: Daemon) -> float:
        return peak_memory_mb(self._pid(controller))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--count", type=int, default=_RESERVATIONS)
    parser.add_argument("--layout", choices=("one-pair", "spread"), default="one-pair")
    options = parser.parse_args()
    run(options.count, (options.layout,))


if __name__ == "__main__":
    main()
