from controller.routing.pruning import surviving
from solvers.placement import Hop, Route

# The stream goes a - b - c, and from there d's private copy doubles back over b.
HOPS = (
    Hop("ab", "a", "b", 1),
    Hop("bc", "b", "c", 1),
    Hop("cb", "c", "b", 1, "d"),
    Hop("bd", "b", "d", 1, "d"),
)
LINKS = {hop.link for hop in HOPS}


def test_a_copy_that_doubles_back_survives_whole():
    assert surviving(Route(HOPS), "a", ["c", "d"], LINKS) == (Route(HOPS), {"c", "d"})


def test_a_copy_that_has_lost_its_start_is_not_taken_for_a_branch_of_the_stream():
    assert surviving(Route(HOPS), "a", ["c", "d"], LINKS - {"cb"}) == (Route(HOPS[:2]), {"c"})
