"""The Mininet prompt of a lab."""

import os
from collections import deque
from pathlib import Path

from mininet.cli import CLI
from mininet.log import error, output, setLogLevel

from mininet_scripts.errors import LabError
from mininet_scripts.iperf import mend_iperf
from mininet_scripts.radios.air import set_in_range
from topologies.errors import InputError


class Prompt(CLI):
    def run(self) -> None:
        setLogLevel("output")
        mend_iperf()
        super().run()

    def do_range(self, line: str) -> None:
        """Take a wireless link out of range, or bring it back. Usage: range LINK out|in"""
        link_id, _, where = line.strip().rpartition(" ")
        if not link_id or where not in ("in", "out"):
            error("usage: range LINK out|in\n")
            return
        try:
            set_in_range(link_id.strip(), where == "in")
        except (InputError, LabError) as problem:
            error(f"{problem}\n")

    def do_log(self, line: str) -> None:
        """Show the last lines of the controller's log. Usage: log [LINES]"""
        path = Path(os.environ["FLOWLOOM_LOG"])
        if line.strip() and not line.strip().isdecimal():
            error("usage: log [LINES]\n")
        elif path.is_file():
            with path.open(errors="replace") as log:
                output("".join(deque(log, min(int(line.strip() or 20), 10**6))))
