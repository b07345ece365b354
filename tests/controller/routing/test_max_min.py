"""Max-min fair shares, against their definition."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from controller.routing.max_min import Demand, fair_shares

LINKS = "abcd"
demands = st.builds(
    Demand, st.integers(0, 20) | st.just(1000), st.dictionaries(st.sampled_from(LINKS), st.integers(1, 3))
)


def test_what_one_does_not_want_or_cannot_use_goes_to_the_others():
    wanted = [Demand(1, {"a": 1}), Demand(99, {"a": 1, "b": 1}), Demand(99, {"a": 1}), Demand(7, {})]
    assert fair_shares(wanted, {"a": 10, "b": 3}) == [1, 3, 6, 7]


@settings(max_examples=200, deadline=None)
@given(st.lists(demands, max_size=8), st.fixed_dictionaries(dict.fromkeys(LINKS, st.integers(0, 40))))
def test_no_share_can_rise_unless_one_that_is_no_larger_falls(wanted, capacities):
    pairs = list(zip(wanted, fair_shares(wanted, capacities), strict=True))
    on = {link: [(d.weights[link], share) for d, share in pairs if link in d.weights] for link in LINKS}
    left = {link: capacities[link] - sum(weight * share for weight, share in on[link]) for link in LINKS}
    assert min(left.values()) > -1e-9
    for demand, share in pairs:
        assert 0 <= share <= demand.most + 1e-9
        assert share == pytest.approx(demand.most) or any(
            left[link] < 1e-9 and share > max(other for _, other in on[link]) - 1e-9
            for link in demand.weights
        )
