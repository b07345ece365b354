"""The same few histories in each run. `make soak` tries new ones."""

import pytest

from tests.controller.histories.chance import play_seed
from tests.controller.histories.history import History

RESERVE = ("reserve", {"flows": [([1, 3], {"mbps": 5})]}, None)
# In the first, both ends of a link leave while it is taken off the broadcast tree. In the second, the only
# clean way is still suspect.
ONCE_FAILED = 116, 119


@pytest.mark.parametrize("seed", [*range(16), *ONCE_FAILED])
def test_the_controller_keeps_its_promises(seed):
    play_seed(seed)


def test_a_history_fails_if_the_rules_never_stand_still():
    history = History(0, "reactive")
    history.play([RESERVE])
    net, run = history.net, history.net.run

    def lose_rules_and_run(seconds=0.0):
        net.switches[3].delete(lambda held: True)
        return run(seconds)

    net.run = lose_rules_and_run
    with pytest.raises(AssertionError, match="it does not settle"):
        history.settle()


def test_a_history_fails_if_packets_are_lost_where_no_counter_shows_it():
    history = History(0, "reactive")
    history.net.drops = lambda port, data: port == history.net.hosts[3] and data[12:14] == b"\x08\x00"
    with pytest.raises(AssertionError, match="active, but it does not arrive"):
        history.play([RESERVE])
