from hypothesis import given, settings
from hypothesis import strategies as st

from controller.adapter.encode import encode
from controller.switches.messages import (
    DeleteFlow,
    DeleteMeter,
    PacketOut,
    Query,
    SetGroup,
    SetMeter,
)
from controller.switches.rules import GroupType, Meter
from tests.controller.adapter.ryu_serializer import serialize
from tests.controller.adapter.strategies import added_flows, outputs, rules, unsigned

messages = st.one_of(
    added_flows,
    st.builds(DeleteFlow, unsigned(64), unsigned(2)),
    st.builds(SetGroup, unsigned(32), rules(GroupType), st.booleans()),
    st.builds(
        SetMeter,
        unsigned(32),
        st.builds(Meter, st.none(), unsigned(32), unsigned(32), st.booleans()),
        st.booleans(),
    ),
    st.builds(DeleteMeter, unsigned(32)),
    # Without outputs Ryu loses the frame, and the core sends no such message.
    st.builds(PacketOut, outputs.filter(bool), st.binary(min_size=14, max_size=200)),
    st.sampled_from([Query.BARRIER, Query.ECHO]),
)


@settings(max_examples=150, deadline=None)
@given(unsigned(32), added_flows)
def test_a_flow_mod_is_what_ryu_would_send(xid, message):
    assert encode([(xid, message)]) == serialize(xid, message)


@settings(max_examples=50, deadline=None)
@given(st.lists(st.tuples(unsigned(32), messages), max_size=4))
def test_a_batch_is_what_ryu_would_send(batch):
    assert encode(batch) == b"".join(serialize(*item) for item in batch)


def test_every_query_has_its_own_bytes():
    assert len({encode([(1, query)]) for query in Query}) == len(Query)
