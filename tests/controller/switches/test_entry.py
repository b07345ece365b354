from weakref import ref

from controller.switches.entry import Entry
from controller.switches.rules import Match, Output, Rule


def entry_for(address, port):
    return Entry(Rule(1, 100, 1, Match(ip_dst=address), (Output(port),)), None, 1, 0.0, None, None, ())


def test_entries_that_differ_only_in_their_match_share_the_rest_and_change_apart():
    first, second = entry_for("10.0.0.1", 2), entry_for("10.0.0.2", 2)
    assert first.treatment is second.treatment
    first.rule = first.rule._replace(outputs=(Output(3),))
    assert (first.rule, second.rule) == (entry_for("10.0.0.1", 3).rule, entry_for("10.0.0.2", 2).rule)


def test_nothing_is_kept_of_an_entry_that_has_gone():
    class Group:
        pass

    entry, group = entry_for("10.0.0.1", 2), Group()
    entry.shared, watched = (group,), ref(group)
    del entry, group
    assert watched() is None
