"""The delay of a flow's first packet over five Open vSwitch switches, against simple_switch_13."""

import subprocess
import time

from benchmarks import report
from benchmarks.controllers import FLOWLOOM, NAMES, SIMPLE_SWITCH
from mininet_scripts.plan.lab_plan import LabPlan, host_address, host_mac
from mininet_scripts.running.lab import Lab
from mininet_scripts.system.programs import obstacle, wait_for
from mininet_scripts.traffic.streams import Receiver, Sender, ping
from topologies.generators.grid import grid

_SWITCHES = 5
_FLOWS, _WARM_UP_FLOWS = 60, 10
_PAUSE_S = 0.05
_PORT = 5001


def run() -> bool:
    if problem := obstacle():
        raise report.SkippedError(problem)
    ours, theirs = (report.show(NAMES[app], _delays_ms(app), "ms") for app in (FLOWLOOM, SIMPLE_SWITCH))
    return report.at_most("ratio", ours / theirs, 1.0)


def _delays_ms(app: str) -> list[float]:
    with Lab(LabPlan(grid(1, _SWITCHES), controller=False)) as lab, lab.path(lab.plan.log).open("w") as log:
        command = "ryu-manager", "--ofp-listen-host", "127.0.0.1", app
        lab.spawn(*command, stdout=log, stderr=subprocess.STDOUT)
        if app == FLOWLOOM:
            wait_for(lab.api.is_healthy, "the controller", 90)
        # This also teaches either controller where the receiver is.
        wait_for(lambda: ping(lab, 1, host_address(_SWITCHES), timeout_s=1), "a ping to cross the line", 60)
        with Receiver(lab, _SWITCHES, _PORT) as receiver:
            delays = [_first_packet_ms(lab, receiver, flow) for flow in range(_WARM_UP_FLOWS + _FLOWS)]
    return delays[_WARM_UP_FLOWS:]


def _first_packet_ms(lab: Lab, receiver: Receiver, flow: int) -> float:
    """From the call that sends a datagram to the kernel's time stamp on its arrival.

    The sender takes a new Ethernet address and UDP port, so no rule of either controller matches the flow.
    """
    lab.run("ip", "link", "set", "h1-eth0", "address", host_mac(1000 + flow), host=1)
    neighbour = host_address(_SWITCHES), "lladdr", host_mac(_SWITCHES), "dev", "h1-eth0"
    lab.run("ip", "neighbour", "replace", *neighbour, host=1)
    with Sender(lab, 1, host_address(_SWITCHES), _PORT, stream=flow) as sender:
        time.sleep(_PAUSE_S)
        sent_at = time.time()
        sender.send()
        arrivals = wait_for(lambda: [a for a in receiver.arrivals if a.stream == flow], "a first packet")
    return 1000 * (arrivals[0].at - sent_at)
