"""The Mininet prompt of a lab."""

import os
from collections import deque
from pathlib import Path

from mininet.cli import CLI
from mininet.log import error, output, setLogLevel


class Prompt(CLI):
    def run(self) -> None:
        setLogLevel("output")
        super().run()

    def do_log(self, line: str) -> None:
        """Show the last lines of the controller's log. Usage: log [LINES]"""
        path = Path(os.environ["FLOWLOOM_LOG"])
        if line.strip() and not line.strip().isdecimal():
            error("usage: log [LINES]\n")
        elif path.is_file():
            with path.open(errors="replace") as log:
                output("".join(deque(log, min(int(line.strip() or 20), 10**6))))
