"""Checks what a live flow says that it avoids."""

from controller.network.topology import Topology
from controller.reservations.endpoints import Ends
from controller.reservations.forms import LiveFlowForm
from topologies.errors import InputError, unknown


def check_avoided(topology: Topology, form: LiveFlowForm, ends: Ends) -> None:
    """Raises InputError. A link or switch that is down for now may be named."""
    for kind, names, known in (
        ("link", form.avoid_links, topology.link_ids),
        ("node", form.avoid_nodes, topology.node_ids),
    ):
        if wrong := [name for name in names if name not in known]:
            raise InputError(f"avoid_{kind}s: {unknown(kind, wrong[0], sorted(known))}")
    if own := [node for node in form.avoid_nodes if node in (ends.source.node, *ends.nodes)]:
        raise InputError(f"avoid_nodes: the flow cannot avoid {own[0]!r}, one of its ends")
