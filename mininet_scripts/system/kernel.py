"""What the running kernel offers a lab."""

import resource
from pathlib import Path
from typing import NamedTuple

from mininet_scripts.errors import LabError
from mininet_scripts.system.open_vswitch import has_kernel_datapath, switch_daemon
from mininet_scripts.system.shaping import Shaper
from mininet_scripts.system.socket_buffers import lift_receive_limits, lift_send_limit


class Kernel(NamedTuple):
    """``datapath`` is ``kernel`` or ``userspace``."""

    datapath: str
    shaper: Shaper
    isolates_links: bool

    def ports_added(self) -> None:
        if self.datapath == "userspace":
            lift_receive_limits(switch_daemon())


def prepare_kernel() -> Kernel:
    """To be called in a sealed lab, once its Open vSwitch runs."""
    _, most_files = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (most_files, most_files))
    if has_kernel_datapath():
        return Kernel("kernel", Shaper.probe(), isolates_links=True)
    if not Path("/dev/net/tun").exists():
        raise LabError("Open vSwitch needs its kernel module or /dev/net/tun, and neither is here")
    return Kernel("userspace", Shaper.probe(), lift_send_limit(switch_daemon()))
