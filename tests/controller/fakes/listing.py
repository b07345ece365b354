"""A fake switch's rules and groups as it lists them: packed as on the wire, and parsed again."""

import struct
from functools import lru_cache

from controller.adapter.encode import encode
from controller.adapter.listed import read_flows, read_groups
from controller.switches.messages import AddFlow, SetGroup

_FLOW_STATS = struct.Struct("!HB9xHH32x")  # A FLOW_MOD's head is as long.


@lru_cache(2**14)
def listed_rule(rule, group_id, meter_id, shared):
    """Its cookie and counters are left at zero."""
    sent = encode([(0, AddFlow(rule, 0, group_id, meter_id, shared))])
    head = _FLOW_STATS.pack(len(sent), rule.table, rule.priority, rule.idle_timeout_s)
    return read_flows(head + sent[_FLOW_STATS.size :], 0).rule(0)


def described(group_id, held):
    """Return a group as a switch lists it: a GROUP_MOD with its length in place of the header and command."""
    sent = encode([(0, SetGroup(group_id, held, exists=False))])
    return (len(sent) - 8).to_bytes(2) + sent[10:]


@lru_cache(2**12)
def listed_group(group_id, held):
    return read_groups(described(group_id, held), 0)[0]
