"""Moving running reservations."""

from solvers.ledger import Kind
from tests.controller.fakes.modes import in_both_modes, spread_over_modes
from tests.controller.fakes.network import FakeNetwork, flow
from tests.controller.fakes.packets import udp_frame
from tests.solvers.cases import network_of

pytestmark = in_both_modes

GROUP = "239.1.1.1"


def replanned(net, **fields):
    answers = net.begin("POST", "replan", fields)
    net.run(1)
    return answers[0].replan_report


@spread_over_modes("seed", range(3))
def test_replanning_moves_paths_and_trees_with_each_packet_delivered_once(seed):
    net = FakeNetwork(network_of("ab ac cd db be bf"), seed).started()
    net.reserve(flow(1, 2, mbps=100), id="blocker")
    net.reserve(flow(1, 5, port=1), id="path")
    net.reserve(flow(1, 5, 6, group=GROUP), id="tree")
    net.release("blocker")
    before = net.booked(Kind.LINK)
    proposed = replanned(net, dry_run=True)
    assert (len(proposed.moves), proposed.before.booked_mbps, proposed.after.booked_mbps) == (2, 90, 50)
    assert (net.booked(Kind.LINK), replanned(net, goal="links", max_moves=1).moves) == (before, [])

    frames = {udp_frame(1, 5, 1): {5: 1}, udp_frame(1, GROUP): {5: 1, 6: 1}}

    def probe():
        net.received.clear()
        for frame, copies in frames.items():
            net.send(1, frame)
            assert net.copies(frame) == copies

    net.after_each_message = probe
    assert len(replanned(net, max_moves=1).moves) == 1
    assert replanned(net, goal="links").after == proposed.after
    net.assert_consistent()
    net.start_controller()
    assert net.run(4).booked(Kind.LINK).keys() == {("ab", "a"), ("be", "b"), ("bf", "b")}
    net.assert_consistent()


def crowded(**nodes):
    """Four reservations of 20 Mbit/s that share the link ab, beside two ways that have become free."""
    net = FakeNetwork(network_of("ab ac cb ad db", nodes=nodes)).started()
    blockers = [net.reserve(flow(1, host, mbps=100)).report.id for host in (3, 4)]
    for port in range(1, 5):
        assert net.reserve(flow(1, 2, mbps=20, port=port)).report.accepted
    for blocker in blockers:
        net.release(blocker)
    return net.run(1)


def test_balancing_makes_only_the_moves_that_help_and_loses_no_packet():
    net = crowded()
    assert replanned(net, goal="balance", max_moves=1, dry_run=True).after.highest_load == 0.6

    def probe():
        for frame in (udp_frame(1, 2, port) for port in range(1, 5)):
            net.received.clear()
            net.send(1, frame)
            assert net.copies(frame) == {2: 1}

    net.after_each_message = probe
    done = replanned(net, goal="balance")
    assert (done.before.highest_load, done.after.highest_load, len(done.moves)) == (0.8, 0.4, 2)
    assert 0.2 <= done.least_possible_load <= 0.4
    assert replanned(net, goal="balance").moves == []
    net.assert_consistent()


def test_a_move_waits_for_the_entries_that_the_one_before_is_leaving():
    fixed = crowded().core.context
    entries = fixed.space.booked(fixed.switches[2]) + 1
    done = replanned(crowded(b={"flow_table": entries}), goal="balance")
    assert (done.after.highest_load, done.skipped) == (0.4, [])


def test_a_move_keeps_its_old_links_awake_while_a_new_one_wakes():
    net = FakeNetwork(network_of("ab ac cb"), energy=True, energy_hold_down_s=0.5).started()
    net.reserve(flow(1, 2, mbps=100), id="blocker")
    net.reserve(flow(1, 2, port=99), id="moving")
    net.release("blocker")
    assert net.run(1).asleep() == {"ab"}
    net.silent.update(net.cables["ab"])
    net.begin("POST", "replan", {})
    for tenth in range(50):
        if tenth == 9:
            net.silent.clear()
        assert net.run(0.1).deliveries(1, 2, 99) == {2: 1}
    assert (net.events("reservation.moved"), net.asleep()) == (1, {"ac", "cb"})


def test_a_move_keeps_its_room_in_a_full_table_while_its_link_wakes():
    network = network_of("ab bc ad de ec", nodes={"c": {"flow_table": 8}})
    net = FakeNetwork(network, energy=True, energy_hold_down_s=5).started()
    net.reserve(flow(1, 3, mbps=100), id="blocker")
    net.reserve(flow(1, 3, port=99), id="moving")
    net.release("blocker")
    assert net.run(6).asleep() == {"ab", "bc"}
    net.silent.update(net.cables["bc"])
    net.begin("POST", "replan", {})
    for tenth in range(70):
        if tenth == 5:
            assert net.core.context.space.booked(net.core.context.switches[3]) == 8
            net.silent.clear()
        assert all(net.run().deliveries(5, 3, port) == {3: 1} for port in range(1, 6))
        net.run(0.1)
    assert (net.events("reservation.moved"), net.events("reservation.broken")) == (1, 0)
