"""The Mininet prompt of a lab."""

from mininet.cli import CLI
from mininet.log import error, setLogLevel

from mininet_scripts.emulation.iperf import mend_iperf
from mininet_scripts.emulation.log_command import add_log_command
from mininet_scripts.errors import LabError
from mininet_scripts.radios.air import set_in_range
from topologies.errors import InputError


class Prompt(CLI):
    def run(self) -> None:
        setLogLevel("output")
        mend_iperf()
        add_log_command()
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
