"""A fake switch's rules and groups as a trace reads them: packed as on the wire, and parsed again."""

import struct

from controller.switches.messages import AddFlow, SetGroup

_FLOW_STATS = struct.Struct("!HB9xH10xQQ8x")  # A FLOW_MOD's head is as long.


def rule(flow):
    from controller.adapter.encode import encode  # Only traces pay for loading Ryu.
    from controller.adapter.verbatim import listed_rule

    sent = encode([(0, AddFlow(flow.rule, flow.cookie, flow.group_id, flow.meter_id, flow.shared))])
    head = _FLOW_STATS.pack(len(sent), flow.rule.table, flow.rule.priority, flow.cookie, flow.packets)
    return listed_rule(head + sent[_FLOW_STATS.size :], 0)


def described(group_id, held):
    """Return a group as a switch lists it: a GROUP_MOD with its length in place of the header and command."""
    from controller.adapter.encode import encode

    sent = encode([(0, SetGroup(group_id, held, exists=False))])
    return (len(sent) - 8).to_bytes(2) + sent[10:]


def group(held):
    from controller.adapter.verbatim import listed_group

    return listed_group(described(0, held))
