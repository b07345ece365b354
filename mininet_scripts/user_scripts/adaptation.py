"""Changes Mininet, in a script's own process, to fit the lab and its controller.

Methods are wrapped on Mininet's classes, so that it does not matter how a script imports or extends them.
"""

import inspect
import io
import subprocess
import sys
from collections.abc import Callable
from functools import cache, wraps
from itertools import count
from pathlib import Path
from typing import Any

from mininet import clean, link, net, node, nodelib

from mininet_scripts.emulation.iperf import mend_iperf
from mininet_scripts.emulation.log_command import add_log_command
from mininet_scripts.user_scripts.layout import layout_of
from mininet_scripts.user_scripts.wire import ask

_Method = Callable[..., Any]

_OWN_QUEUEING = "use_hfsc", "use_tbf", "enable_ecn", "enable_red", "speedup"
_MININETS_QUEUE = 1000  # Frames.


@cache
def adapt_mininet() -> None:
    lab = ask(about="lab")
    net.Mininet.inited = True  # Its own initialisation changes settings of the whole machine.
    node.OVSSwitch.isSetup, node.OVSSwitch.OVSVersion = True, lab["ovs_version"]
    clean.cleanup = clean.Cleanup.cleanup = _clean_up
    _use_the_labs_controller(lab["openflow_port"])
    _fit_switches(lab["datapath"])
    _fit_links(lab["datapath"], lab["delays"], lab["link_mtu"])
    _drop_cpu_limits()
    _keep_nat_inside()
    mend_iperf()
    add_log_command()
    _Reporter().watch()


@cache
def _note(text: str) -> None:
    print(f"flowloom: {text}", file=sys.stderr, flush=True)


def _around(owner: Any, name: str) -> Callable[[_Method], None]:
    """Replace a method with the decorated function, which gets the old one as its first argument."""

    def install(replacement: _Method) -> None:
        found = inspect.getattr_static(owner, name)
        original = getattr(found, "__func__", found)

        @wraps(original)
        def method(*args: Any, **kwargs: Any) -> Any:
            return replacement(original, *args, **kwargs)

        setattr(owner, name, type(found)(method) if isinstance(found, classmethod | staticmethod) else method)

    return install


def _clean_up() -> None:
    """Mininet's would kill the controller, and delete the machine's /tmp/*.log."""
    for bridge in subprocess.check_output(["ovs-vsctl", "list-br"], text=True).split():
        subprocess.run(["ovs-vsctl", "--if-exists", "del-br", bridge], check=False)
    for interface in Path("/sys/class/net").glob("*-eth*"):
        subprocess.run(["ip", "link", "del", interface.name], stderr=subprocess.DEVNULL, check=False)


def _use_the_labs_controller(port: int) -> None:
    node.findController = lambda *_, **__: node.Controller

    @_around(node.Controller, "__init__")
    def _(original: _Method, self: Any, *args: Any, **kwargs: Any) -> None:
        # On the instance, since a script's subclass would start a controller of its own.
        self.checkListening = self.start = lambda: None
        self.stop = lambda *_, **__: self.terminate()
        original(self, *args, **kwargs)
        if self.ip not in ("127.0.0.1", "localhost", "0.0.0.0"):
            _note(f"the lab's controller stands in for the one at {self.ip}")
        self.ip, self.port, self.protocol = "127.0.0.1", port, "tcp"


def _fit_switches(datapath: str) -> None:
    spare_dpids = count(2**32)

    @_around(node.OVSSwitch, "__init__")
    def _(original: _Method, self: Any, *args: Any, **kwargs: Any) -> None:
        original(self, *args, **kwargs)
        if not self.dpid.strip("0"):  # As for s0. Open vSwitch would take a random one.
            self.dpid = f"{next(spare_dpids):016x}"

    @_around(node.OVSSwitch, "start")
    def _(original: _Method, self: Any, controllers: list[Any]) -> Any:
        if datapath == "userspace":
            self.datapath = "user"
        if self.protocols and "OpenFlow13" not in self.protocols:
            self.protocols += ",OpenFlow13"
        if len(controllers) > 1:
            _note("the lab's one controller stands in for all of the script's")
        return original(self, controllers[:1])


def _fit_links(datapath: str, delays: bool, link_mtu: int) -> None:
    @_around(link.Link, "__init__")
    def _(original: _Method, self: Any, *args: Any, **kwargs: Any) -> None:
        original(self, *args, **kwargs)
        for intf in (self.intf1, self.intf2) if _joins_switches(self) else ():
            intf.cmd("ip link set", intf, "mtu", link_mtu)

    @_around(link.Intf, "__init__")
    def _(original: _Method, self: Any, *args: Any, **kwargs: Any) -> None:
        original(self, *args, **kwargs)
        if datapath == "userspace" and self.link and not isinstance(self.node, node.Switch):
            # This datapath forwards frames whose checksums were left to the hardware, and TCP hangs.
            self.cmd("ethtool -K", self, "tx off")

    @_around(link.TCIntf, "config")
    def _(original: _Method, self: Any, *args: Any, **kwargs: Any) -> Any:
        given = inspect.signature(original).bind(self, *args, **kwargs).arguments
        if datapath == "userspace" and len(args) < 6:
            kwargs["txo"] = False
        self.shaped_as = {name: given.get(name) for name in ("bw", "delay")}
        self.wants_queues = _cable_of(given, delays)
        result = original(self, *args, **kwargs)
        if not delays:
            _do_without_netem(self, given)
        return result

    @_around(link.TCIntf, "bwCmds")
    def _(original: _Method, *args: Any, **kwargs: Any) -> Any:
        commands, parent = original(*args, **kwargs)  # Without a quantum, tc warns and Mininet cries error.
        return [command + " quantum 1514" * ("htb rate" in command) for command in commands], parent

    if not delays:

        @_around(link.TCIntf, "delayCmds")
        def _(original: _Method, parent: str, max_queue_size: int | None = None, **_: Any) -> Any:
            queue = f"%s qdisc add dev %s {parent} handle 10: pfifo limit {max_queue_size}"
            return [queue] if max_queue_size else [], parent


def _joins_switches(cable: Any) -> bool:
    """Patch ports are no interfaces of the kernel's."""
    ends = (cable.intf1, cable.intf2) if cable else (None,)
    return all(
        end and isinstance(end.node, node.OVSSwitch) and not isinstance(end, link.OVSIntf) for end in ends
    )


def _cable_of(given: dict[str, Any], delays: bool) -> tuple[float, str, int] | None:
    """Describe a link for its priority queues, unless it has no rate or the script has chosen its qdisc."""
    mbps, delay, jitter, loss = (given.get(name) or 0 for name in ("bw", "delay", "jitter", "loss"))
    if not 0 < mbps <= link.TCIntf.bwParamMax or any(map(given.get, _OWN_QUEUEING)):
        return None
    netem = [f"delay {delay} {jitter or ''}"] * bool(delay or jitter) + [f"loss {loss:.5f}"] * (
        0 < loss <= 100
    )
    return mbps, " ".join(netem) * delays, given.get("max_queue_size") or _MININETS_QUEUE


def _add_priority_queues(switches: list[Any]) -> None:
    """To the running switches' ports that have been shaped since the last call."""
    ports = (intf for switch in switches for intf in switch.intfList() if _joins_switches(intf.link))
    if shaped := {intf.name: intf for intf in ports if getattr(intf, "wants_queues", None)}:
        attached = subprocess.check_output(
            ["ovs-vsctl", "--bare", "--columns=name", "list", "port"], text=True
        )
        cables = {name: vars(shaped[name]).pop("wants_queues") for name in attached.split() if name in shaped}
        for note in ask(about="queues", cables=cables):
            _note(note)


def _do_without_netem(intf: Any, given: dict[str, Any]) -> None:
    if given.get("delay") or given.get("jitter"):
        _note("this kernel has no netem, so links lack their delay, though the controller counts it")
    if given.get("loss") or getattr(intf, "is_lossy", False):
        intf.is_lossy = True
        for line in ask(about="loss", interface=intf.name, percent=given.get("loss") or 0):
            if complaint := intf.cmd("tc", line):
                _note(f"links cannot lose frames on this kernel: {complaint.strip()}")


def _drop_cpu_limits() -> None:
    """They are control groups of the whole machine, which a lab does not touch."""

    def start_as_a_plain_host(self: Any, name: str, sched: str = "cfs", **kwargs: Any) -> None:
        _note("hosts run without their CPU limits")
        node.Host.__init__(self, name, **kwargs)

    limited = node.CPULimitedHost
    limited.__init__ = start_as_a_plain_host
    limited.popen, limited.cleanup = node.Host.popen, node.Host.cleanup
    limited.setCPUFrac = limited.setCPUs = lambda *_, **__: None
    net.Mininet.runCpuLimitTest = lambda *_, **__: sys.exit("flowloom: a lab has no CPU limits to test")


def _keep_nat_inside() -> None:
    """Mininet's NAT would edit /etc/network/interfaces, and restart the machine's network manager."""
    nodelib.open = lambda *_, **__: io.StringIO()

    @_around(nodelib.NAT, "cmd")
    def _(original: _Method, self: Any, *args: Any, **kwargs: Any) -> Any:
        _note("a lab has no route to the outside, with or without NAT")
        return "" if "network-manager" in str(args) else original(self, *args, **kwargs)


class _Reporter:
    """Tells the lab what the script has built, whenever running switches or their links change."""

    def __init__(self) -> None:
        self._switches: list[Any] = []
        self._started: set[Any] = set()
        self._depth = 0

    def watch(self) -> None:
        @_around(node.OVSSwitch, "__init__")
        def _(original: _Method, switch: Any, *args: Any, **kwargs: Any) -> None:
            original(switch, *args, **kwargs)
            self._switches.append(switch)

        @_around(node.OVSSwitch, "start")
        def _(original: _Method, switch: Any, controllers: list[Any]) -> Any:
            self._switches = [other for other in self._switches if other.shell]
            self._started &= set(self._switches)
            if not controllers:
                self._switches = [other for other in self._switches if other is not switch]
            elif not self._started or not self._depth:
                self._report(wait=False)  # Before the switch connects, so that it gets its name at once.
            if controllers:
                self._started.add(switch)
            return self._then_report(original, switch, controllers)

        for owner, name in (
            (net.Mininet, "start"),
            (node.OVSSwitch, "batchStartup"),
            (node.OVSSwitch, "attach"),
            (link.TCIntf, "config"),
        ):
            _around(owner, name)(self._then_report)

        @_around(net.Mininet, "addLink")
        def _(original: _Method, *args: Any, **kwargs: Any) -> Any:
            self._depth += 1  # The link counts once it is attached.
            try:
                return original(*args, **kwargs)
            finally:
                self._depth -= 1

    def _then_report(self, original: _Method, *args: Any, **kwargs: Any) -> Any:
        self._depth += 1
        try:
            result = original(*args, **kwargs)
        finally:
            self._depth -= 1
        alive = [switch for switch in self._switches if switch.shell]
        if not self._depth and alive and all(s in self._started and not s.batch for s in alive):
            _add_priority_queues(alive)
            self._report(wait=True)
        return result

    def _report(self, wait: bool) -> None:
        layout = layout_of([switch for switch in self._switches if switch.shell])
        for note in ask(about="network", layout=layout, wait=wait):
            _note(note)
