"""Checks the links and nodes that a flow names. One that is down for now may be named."""

from itertools import pairwise

from controller.network.topology import Topology
from controller.reservations.forms import LiveFlowForm
from controller.reservations.model.endpoints import Ends
from topologies.errors import InputError, unknown


def check_places(topology: Topology, form: LiveFlowForm, ends: Ends, *, is_whole: bool) -> None:
    """Raises InputError. Unless the flow ``is_whole``, ``ends`` are those of one of its legs."""
    for field, kind, names in (
        ("avoid_links", "link", form.avoid_links),
        ("avoid_nodes", "node", form.avoid_nodes),
        ("path", "node", form.path or ()),
    ):
        known = () if not names else topology.link_ids if kind == "link" else topology.node_ids
        if wrong := [name for name in names if name not in known]:
            raise InputError(f"{field}: {unknown(kind, wrong[0], known)}")
    if not all(end.host for end in (ends.source, *ends.receivers)) and (
        form.group or len(ends.receivers) > 1
    ):
        raise InputError("a flow from or to a whole node or a prefix has one destination, and no group")
    source, target = ends.source.node, ends.receivers[0].node
    if own := {source, *ends.nodes}.intersection(form.avoid_nodes):
        raise InputError(f"avoid_nodes: the flow cannot avoid {min(own)!r}, one of its ends")
    if not (path := form.path):
        return
    if is_whole and (path[0], path[-1]) != (source, target):
        raise InputError(f"path: should lead from {source} to {target}, where the flow's hosts are")
    if not form.path_between(source, target):
        raise InputError(f"path: should pass {source} and then {target}, since the flow crosses a router")
    neighbours = topology.ever_linked()
    for hop in pairwise(path):
        if frozenset(hop) not in neighbours:
            raise InputError(f"path: no link leads from {hop[0]} to {hop[1]}")
