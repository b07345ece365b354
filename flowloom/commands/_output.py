"""Prints plain text, so that no name is taken as markup or as a terminal's command."""

import signal
import sys
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING

from topologies.errors import printable

if TYPE_CHECKING:
    from flowloom._report.model import Report
    from topologies.model import Network

INTERRUPTED = 128 + signal.SIGINT


def print_lines(lines: Iterable[str]) -> None:
    """What the terminal's encoding lacks is spelt out too."""
    encoding = sys.stdout.encoding or "utf-8"
    for line in lines:
        print(printable(line).encode(encoding, "backslashreplace").decode(encoding))


def print_notes(source: str, network: "Network") -> None:
    for note in network.notes:
        print(printable(f"note: {source}: {note}"), file=sys.stderr)


def print_verdicts(report: "Report", page: Path) -> None:
    verdicts = (f"{target.verdict}: {target.claim}; {target.measured}" for target in report.targets)
    print_lines([*report.notes, *verdicts, f"Report: {page}"])
