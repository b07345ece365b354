"""Decides in the kernel, with nftables, which radios a frame reaches.

Each radio has a chain that drops all frames but those that a chain of one of its links takes. A link is
out of range while its chain is empty.

On the built-in medium a radio is one end of a veth pair. Its chain sits on the other end, the antenna, and
a link copies what the radio sends to the neighbour's antenna. Under hwsim the frames are on the air
already, so the chain sits on the receiving radio, and a link lets the neighbour's frames in.

A radio's chain also loses frames, by passing over a link's chain, wherever the medium itself does not.
Between radios that only movement has brought together, it does the link's work itself.
"""

import json
import os
from collections.abc import Iterator, Mapping

from mininet_scripts.errors import LabError
from mininet_scripts.plan.lab_plan import NETWORK_FILE
from mininet_scripts.plan.medium import AirPlan, Medium
from mininet_scripts.plan.radios import Radio, RadioLink, Radios
from mininet_scripts.radios import hwsim
from mininet_scripts.radios.airtime import Airtime
from mininet_scripts.radios.reach import Reach
from mininet_scripts.radios.wmediumd import EDGE_MBPS, start_wmediumd
from mininet_scripts.system.programs import find, run
from topologies.errors import InputError
from topologies.node_link import from_node_link

NFT = ("nft", "--file", "-")
_TABLE = "netdev air"
_LOSS_STEPS = 1_000_000


def create_radios(radios: Radios, plan: AirPlan, kernel_datapath: bool) -> Medium:
    """Give each radio its interface, and return the medium that joins them."""
    if not find("nft"):
        raise LabError("radios need nft: run `flowloom setup`")
    # The userspace datapath reads a port ahead of nftables, and so would hear hwsim radios out of range.
    has_hwsim = plan.medium is not Medium.BUILT_IN and kernel_datapath and hwsim.load_module()
    medium = plan.choose(has_hwsim)
    reach = Reach(radios, plan)
    by_distance = medium is Medium.WMEDIUMD and radios.have_positions
    if medium is Medium.BUILT_IN:
        run("ip", "-batch", "-", stdin=[line for radio in radios.neighbours for line in _veth_pair(radio)])
    else:
        hwsim.create_radios(list(radios.neighbours))
        if medium is Medium.WMEDIUMD:
            start_wmediumd(reach)
        hwsim.join_channels(list(radios.neighbours), EDGE_MBPS if by_distance else hwsim.FASTEST_MBPS)
    try:
        run(*NFT, stdin=list(_ruleset(reach, medium)))
    except LabError as error:
        complaint = str(error).splitlines()[0]
        raise LabError(f"radios need nftables' netdev family in the kernel, or --vm: {complaint}") from None
    os.environ["FLOWLOOM_MEDIUM"] = medium
    return medium


def range_change(link: RadioLink, medium: Medium, in_range: bool) -> Iterator[str]:
    """Return the nft commands that move a link into or out of range, in one step."""
    chain = f"{_TABLE} link{link.number}"
    yield f"flush chain {chain}"
    for near, far in (link.ends, link.ends[::-1]) if in_range else ():
        yield f"add rule {chain} {_passing(near, far, medium)}"


def set_in_range(link_id: str, in_range: bool) -> None:
    """Move a link of the lab that this process runs in."""
    if "FLOWLOOM_MEDIUM" not in os.environ or not NETWORK_FILE.exists():
        raise InputError("links go in and out of range only inside a lab that has radios")
    link = Radios(from_node_link(json.loads(NETWORK_FILE.read_text()))).link(link_id)
    run(*NFT, stdin=list(range_change(link, Medium(os.environ["FLOWLOOM_MEDIUM"]), in_range)))


def _antenna(radio: Radio) -> str:
    return f"s{radio.switch}-air{radio.port}"


def _veth_pair(radio: Radio) -> Iterator[str]:
    yield f"link add {radio.interface} address {radio.address} up type veth peer name {_antenna(radio)}"
    yield f"link set {_antenna(radio)} up"


def chains_of(reach: Reach, medium: Medium) -> dict[str, list[str]]:
    """Return the rules of each clique's chain, and then of each radio's."""
    airtime = Airtime(reach) if medium is Medium.BUILT_IN else None
    chains = {r.interface: list(airtime.rules_of(r)) if airtime else [] for r in reach.radios.neighbours}
    is_lost_below = medium is Medium.WMEDIUMD and not reach.radios.have_positions
    for pair, (link, _, loss) in reach.contacts.items():
        lost = 0 if is_lost_below else int(loss * _LOSS_STEPS)
        lucky = f"numgen random mod {_LOSS_STEPS} >= {lost} " if lost else ""
        for near, far in (pair, pair[::-1]) if loss < 1 else ():
            chains[near.interface].append(
                lucky + (f"jump link{link.number}" if link else _passing(near, far, medium))
            )
    return {**(airtime.buckets if airtime else {}), **chains}


def rewriting(old: Mapping[str, list[str]], new: Mapping[str, list[str]]) -> Iterator[str]:
    """Return the nft commands that make the chains which differ anew, in one step."""
    for name, rules in new.items():
        if rules != old.get(name):
            if name not in old:
                yield f"add chain {_TABLE} {name}"
            yield f"flush chain {_TABLE} {name}"
            yield from (f"add rule {_TABLE} {name} {rule}" for rule in rules)


def _passing(near: Radio, far: Radio, medium: Medium) -> str:
    if medium is Medium.BUILT_IN:
        return f'iif "{_antenna(near)}" dup to "{_antenna(far)}"'
    return f'iif "{near.interface}" ether saddr {far.address} accept'


def _ruleset(reach: Reach, medium: Medium) -> Iterator[str]:
    yield f"add table {_TABLE}"
    for link in reach.radios.links.values():
        yield f"add chain {_TABLE} link{link.number}"
        yield from range_change(link, medium, in_range=True)
    for radio in reach.radios.neighbours:
        device = _antenna(radio) if medium is Medium.BUILT_IN else radio.interface
        hook = f'type filter hook ingress device "{device}" priority 0; policy drop;'
        yield f"add chain {_TABLE} {radio.interface} {{ {hook} }}"
    yield from rewriting({radio.interface: [] for radio in reach.radios.neighbours}, chains_of(reach, medium))
