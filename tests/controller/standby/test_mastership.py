"""Several controllers' claims on one switch, which follows section 6.3.4 of OpenFlow 1.3."""

import pytest

from controller.standby.mastership import Mastership
from controller.switches.messages import (
    Connected,
    ControllerRole,
    PacketIn,
    Port,
    PortChanged,
    Refused,
    Reply,
)

NO_GENERATION = 2**64 - 1


class Switch:
    def __init__(self, generation=None):
        self.generation, self.master, self.slaves, self.knows_roles = generation, None, set(), True

    def answer(self, controller, xid, request):
        if not self.knows_roles:
            return Refused(xid, "BAD_REQUEST", "BAD_TYPE")
        if request.role is not ControllerRole.UNCHANGED:
            if self.generation is not None and (request.generation - self.generation) % 2**64 >= 2**63:
                return Refused(xid, "ROLE_REQUEST_FAILED", "STALE")
            self.generation = request.generation
            if request.role is ControllerRole.MASTER:
                self.slaves = (self.slaves | {self.master}) - {controller, None}
                self.master = controller
            else:
                self.slaves.add(controller)
                self.master = None if self.master is controller else self.master
        return Reply(xid, [NO_GENERATION if self.generation is None else self.generation])


class Controller:
    def __init__(self, switch, generation=None, has_lease=True):
        self.switch, self.has_lease = switch, has_lease
        self.heard, self.outranked_by, self.roleless, self.closed = [], None, [], []
        self.roles = Mastership(lambda: self.has_lease, self._outranked, self.roleless.append)
        if generation is not None:
            self.roles.lead(generation)
        self.tell(Connected(1, "switch:1", [Port(1, "mac", True, 10)], 0))

    def _outranked(self, generation):
        self.outranked_by = generation
        self.roles.follow()

    def tell(self, *events):
        while True:
            self.heard += self.roles.sift(7, events)
            requests, to_close = self.roles.effects()
            self.closed += to_close
            if not (events := [self.switch.answer(self, xid, request) for _, xid, request in requests]):
                return self


def test_a_standby_is_a_slave_and_its_core_gets_the_ports_as_they_are_when_it_leads():
    switch = Switch()
    leader, standby = Controller(switch, 1), Controller(switch)
    standby.tell(PortChanged(Port(1, "mac", False, 10), False), PacketIn(1, b""))
    assert (switch.master, switch.slaves, standby.heard) == (leader, {standby}, [])
    standby.roles.lead(2)
    (greeting,) = standby.tell().heard
    assert (switch.master, [port.up for port in greeting.ports]) == (standby, [False])


def test_a_deposed_leader_learns_it_from_the_first_refusal_and_its_core_hears_no_more():
    switch = Switch()
    old, new = Controller(switch, 1), Controller(switch, 2)
    old.heard.clear()
    old.tell(Refused(2**31, "BAD_REQUEST", "IS_SLAVE"), Reply(2**31 + 1))
    assert (old.outranked_by, old.heard, switch.master) == (2, [], new)


@pytest.mark.parametrize("has_lease", [True, False])
def test_a_deposed_leader_that_reconnects_never_gets_the_switch(has_lease):
    switch = Switch()
    new, old = Controller(switch, 2), Controller(switch, 1, has_lease)
    assert (old.outranked_by, old.heard, switch.master, old in switch.slaves) == (2, [], new, True)


def test_without_etcd_a_leader_keeps_a_switch_that_remembers_it_and_leaves_a_restarted_one():
    assert Controller(Switch(5), 5, has_lease=False).heard
    leader = Controller(Switch(), 5, has_lease=False)
    leader.roles.review()
    assert not leader.tell().heard
    leader.has_lease = True
    leader.roles.review()
    assert leader.tell().heard


def test_a_standby_shuts_earlier_leaders_out_of_a_restarted_switch():
    standby = Controller(Switch())
    standby.roles.note_leader(9)
    standby.switch = restarted = Switch()
    standby.tell(Connected(1, "switch:2", [], 0))
    assert Controller(restarted, 8).outranked_by == 9


@pytest.mark.parametrize("generation", [500, 2**63 - 1])
def test_what_switches_remember_of_an_earlier_etcd_is_noted_for_the_next_bid(generation):
    assert Controller(Switch(generation), 1).roles.latest_seen == generation


def test_a_switch_that_another_took_with_our_id_is_connected_afresh():
    switch = Switch()
    leader, _ = Controller(switch, 3), Controller(switch, 3)
    assert leader.tell(Refused(2**31, "BAD_REQUEST", "IS_SLAVE")).closed == [7]


def test_a_switch_without_roles_is_named_and_used_by_the_leader_alone():
    switch = Switch()
    switch.knows_roles = False
    leader, standby = Controller(switch, 1), Controller(switch)
    assert (len(leader.heard), leader.roleless, standby.heard) == (1, [1], [])
