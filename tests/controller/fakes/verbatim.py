"""A fake switch's rules and groups as a trace reads them: packed as on the wire, and parsed again."""

import struct
from types import SimpleNamespace

from controller.switches.messages import AddFlow, SetGroup

_FLOW_STATS = struct.Struct("!HB9xH10xQQ8x")  # A FLOW_MOD's head is as long.
_BUCKETS_AT = 16


def rule(flow):
    from controller.adapter.encode import encode  # Only traces pay for loading Ryu.
    from controller.adapter.verbatim import listed_rule

    sent = encode([(0, AddFlow(flow.rule, flow.cookie, flow.group_id, flow.meter_id, flow.shared))])
    head = _FLOW_STATS.pack(
        len(sent), flow.rule.table, flow.rule.priority & 0xFFFF, flow.cookie, flow.packets
    )
    return listed_rule(head + sent[_FLOW_STATS.size :], 0)


def group(held):
    from controller.adapter.encode import GROUP_TYPES, encode, parser
    from controller.adapter.verbatim import listed_group

    sent, at, buckets = encode([(0, SetGroup(0, held, exists=False))]), _BUCKETS_AT, []
    while at < len(sent):
        buckets.append(parser.OFPBucket.parser(sent, at))
        at += buckets[-1].len
    return listed_group(SimpleNamespace(type=GROUP_TYPES[held.group], buckets=buckets))
