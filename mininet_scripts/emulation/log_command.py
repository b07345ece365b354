"""Adds ``log`` to Mininet's prompt, in a lab and in a user's script. It uses only Mininet."""

import os
from collections import deque
from pathlib import Path

from mininet.cli import CLI
from mininet.log import error

_LINES, _MAX_LINES = 20, 10**6


def add_log_command() -> None:
    """It goes on Mininet's own class, so a script's subclass has it too, unless that has one already."""
    CLI.do_log = _log


def _log(prompt: CLI, line: str) -> None:
    """Show the last lines of the controller's log. Usage: log [LINES]"""
    path, count = Path(os.environ["FLOWLOOM_LOG"]), line.strip() or str(_LINES)
    if count.isdecimal():
        _show(prompt, path, int(min(float(count), _MAX_LINES)))
    elif "log" in prompt.mn:  # A node of that name still takes its commands.
        prompt.default(f"log {line}")
    else:
        error("usage: log [LINES]\n")


def _show(prompt: CLI, path: Path, count: int) -> None:
    """Not through Mininet's logger, which a script may have silenced."""
    if not path.is_file():
        error(f"{path} is not a file with a log to show\n")
        return
    with path.open(errors="replace") as log:
        print("".join(deque(log, count)), end="", file=prompt.stdout, flush=True)
