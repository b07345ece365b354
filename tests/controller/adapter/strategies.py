"""Every message that the core can ask for."""

from operator import add

from hypothesis import strategies as st

from controller.packets.frames import ETH_ARP, ETH_IPV4, ETH_IPV6, PROTOCOLS_WITH_PORTS
from controller.routing.tags import Label
from controller.switches.messages import AddFlow
from controller.switches.rules import ANY_GROUP, CONTROLLER_PORT, NEXT_TABLE, POP_LABEL, Match, Output, Rule


def unsigned(bits):
    return st.integers(0, 2**bits - 1)


macs = st.binary(min_size=6, max_size=6).map(lambda mac: mac.hex(":"))
# Mostly small, so that an output often meets the input port.
ports = st.integers(1, 3) | st.integers(1, 0xFFFFFF00) | st.just(CONTROLLER_PORT)
queues = st.just(0) | unsigned(32)
outputs = st.lists(
    st.builds(
        Output, ports, st.none() | macs, st.none() | macs, unsigned(16), *map(st.just, ((), 0, 0)), queues
    ),
    max_size=4,
).map(tuple)
labelled = st.builds(
    lambda port, mac, label: (Output(port, mac, label=label),),
    ports,
    st.none() | macs,
    st.sampled_from(Label),
)
going_on = st.builds(
    lambda mac, label, bits: (Output(NEXT_TABLE, mac, label=label, metadata=bits),),
    st.none() | macs,
    st.sampled_from([0, POP_LABEL]),
    unsigned(64),
)


@st.composite
def matches(draw):
    def maybe(strategy, allowed=True):
        return draw(st.none() | strategy) if allowed else None

    eth_type = draw(st.sampled_from([ETH_IPV4, ETH_IPV6, ETH_ARP, None]))
    is_ip = eth_type in (ETH_IPV4, ETH_IPV6)
    addresses = st.ip_addresses(v=6 if eth_type == ETH_IPV6 else 4).map(str)
    addresses |= st.sampled_from(["ff02::/120", "ff00::/8"] if eth_type == ETH_IPV6 else ["224.0.0.0/4"])
    ip_proto = maybe(st.sampled_from(PROTOCOLS_WITH_PORTS) | unsigned(8), is_ip)
    return Match(
        eth_type,
        maybe(macs | st.just(ANY_GROUP)),
        maybe(addresses, eth_type),
        maybe(addresses, is_ip),
        ip_proto,
        *(maybe(unsigned(16), ip_proto in PROTOCOLS_WITH_PORTS) for _ in range(2)),
        maybe(macs),
        maybe(unsigned(13) | st.sampled_from(Label)),
        maybe(unsigned(6), is_ip),
        maybe(unsigned(64)),
    )


@st.composite
def rules(draw, group_types=(None,)):
    steps = outputs
    if group_types == (None,):
        steps |= labelled | st.builds(add, outputs, going_on)
    fields = unsigned(16), st.none() | ports, matches(), steps, st.sampled_from(group_types)
    return Rule(1, *map(draw, fields), idle_timeout_s=draw(unsigned(16)), table=draw(unsigned(2)))


added_flows = st.builds(
    AddFlow, rules(), unsigned(64), st.none() | unsigned(31), st.none() | unsigned(32), st.just(())
)
