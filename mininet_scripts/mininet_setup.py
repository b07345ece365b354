"""Readies Mininet for life in a sealed lab."""

from mininet.net import Mininet
from mininet.node import OVSSwitch

from mininet_scripts.programs import run


def settle_mininet() -> None:
    Mininet.inited = True  # Its own initialisation changes settings of the whole machine.
    # Its own check of Open vSwitch gives up after one second, which a busy machine can exceed.
    OVSSwitch.isSetup = True
    OVSSwitch.OVSVersion = ".".join(run("ovs-vsctl", "--version").split()[3].split(".")[:2])
