"""Runs all benchmarks, or those named. The exit status is 1 if one fails or misses its target."""

import argparse
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path

from benchmarks import (
    bookings,
    discovery,
    first_packet,
    growth,
    help_time,
    many_reservations,
    new_flows,
    rebalancing,
    repair,
    report,
    standing,
    standing_size,
    web_page,
)
from mininet_scripts.errors import LabError

_STEINER_TIME_LIMIT_S = "0.2"


def _apart(module: str, *arguments: str | Path) -> bool:
    """The solvers' benchmarks run on their own, so that what they load burdens no scripted switch."""
    return subprocess.run([sys.executable, "-m", module, *arguments], check=False).returncode == 0


def _script(module: str, folder: Path, *options: str) -> bool:
    if not folder.is_dir():
        raise report.SkippedError(f"{folder}: no such folder")
    return _apart(module, folder, *options)


# Each takes the data folder, and says whether its targets hold.
_BENCHMARKS: dict[str, Callable[[Path], bool]] = {
    "new-flows": lambda _: new_flows.run(),
    "http": lambda _: standing.http(),
    "first-and-later": lambda _: standing.first_and_later(),
    "frames": lambda _: standing.frames(),
    "spreading": lambda _: standing.spreading(),
    "standing-size": lambda _: standing_size.run(),
    "first-packet": lambda _: first_packet.run(),
    "discovery": discovery.run,
    "repair": lambda _: repair.run(),
    "rebalancing": lambda _: rebalancing.run(),
    "growth": lambda _: growth.run(),
    "reservations": lambda _: many_reservations.run(),
    "web-page": lambda _: web_page.run(),
    "bookings": lambda _: bookings.run(),
    "help": lambda _: help_time.run(),
    "solver-speed": lambda data: _script("benchmarks.solver_speed", data / "zoo"),
    "delay": lambda _: _apart("benchmarks.delay"),
    "balance": lambda data: _script("benchmarks.balance", data / "repetita"),
    "engineering": lambda data: _script("benchmarks.engineering", data / "series"),
    "series": lambda _: _apart("benchmarks.series"),
    "learning": lambda data: _script("benchmarks.learning", data / "series"),
    "steiner": lambda data: _script(
        "benchmarks.steiner", data / "steiner", "--time-limit-s", _STEINER_TIME_LIMIT_S
    ),
}


def _outcome(name: str, data: Path) -> str:
    try:
        return "done" if _BENCHMARKS[name](data) else "MISSED"
    except report.SkippedError as reason:
        print(f"  skipped: {reason}")
        return "skipped"
    except (report.BenchmarkError, LabError) as error:
        print(f"  failed: {error}")
        return "FAILED"


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=", ".join(_BENCHMARKS))
    parser.add_argument(
        "--data",
        type=Path,
        default=Path("../shared/data"),
        help="holds zoo/, repetita/ and steiner/ (default: %(default)s)",
    )
    options = parser.parse_args()
    if unknown := [name for name in options.names if name not in _BENCHMARKS]:
        parser.error(f"unknown benchmark {unknown[0]!r}; choose from {', '.join(_BENCHMARKS)}")
    outcomes = {}
    for name in options.names or _BENCHMARKS:
        print(name, flush=True)
        started_at = time.monotonic()
        outcomes[name] = _outcome(name, options.data), time.monotonic() - started_at
    print("summary")
    for name, (outcome, seconds) in outcomes.items():
        report.note(name, f"{outcome}, in {seconds:.0f} s")
    return int(any(outcome in ("MISSED", "FAILED") for outcome, _ in outcomes.values()))


if __name__ == "__main__":
    sys.exit(main())
