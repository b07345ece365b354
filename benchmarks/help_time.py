"""How long ``flowloom --help`` takes."""

import subprocess
import time

from benchmarks import report
from mininet_scripts.system.programs import environment

_ROUNDS = 9
_TARGET_S = 0.3


def run() -> bool:
    _time_s()  # The first run may have to compile.
    median_s = report.show("flowloom --help", [_time_s() for _ in range(_ROUNDS)], "s")
    return report.at_most("  from start to exit", median_s, _TARGET_S, " s")


def _time_s() -> float:
    started_at = time.perf_counter()
    subprocess.run(["flowloom", "--help"], stdout=subprocess.DEVNULL, env=environment(), check=True)
    return time.perf_counter() - started_at
