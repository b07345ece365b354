"""Plays a history: one method for each kind of event, and the wait for the network to settle."""

from collections import Counter
from itertools import count

from controller.ports import PortId
from mininet_scripts.plan.lab_plan import host_address
from tests.controller.fakes.faults import InjectedError, failing_at_call
from tests.controller.fakes.network import flow
from tests.controller.fakes.packets import arp_frame, join, leave
from tests.controller.fakes.switch import Quirk
from tests.controller.histories import promises
from tests.controller.histories.world import NEAR, NETWORK, ROUTER, World, host_of

GROUP = "239.1.1.1"
MODES = {
    "standing": {},
    "reactive": {"forwarding": "reactive"},
    "energy": {"energy": True, "energy_hold_down_s": 2},
}

# How long the controller may take; see docs/design/failures.md. The others are added to the first.
_REPAIR_S = 8  # To miss or find a link, wake another, audit the rules and try again.
_VANISHING_S = 7  # For each link on which only packets that go missing can tell.
_RESTART_S = 12  # Also after a switch has reconnected, its old rules wait for any switch that is missing.
_STALL_S = 16
_DAMPING_S = 30
_DRAIN_S = 60  # A drain waits this long for a switch that is away.

_ROUND_S, _QUIET_ROUNDS = 0.5, 3


class History:
    def __init__(self, seed, mode, quirks=()):
        self.net = World(seed, quirks={Quirk[name] for name in quirks}, **MODES[mode]).started()
        self.played = []
        self._numbers = count(1)
        self._calls = []
        self._posts = {}  # By id, the answer to each request that nothing has ended since.
        self._deletes = {}
        self._flaps = Counter()
        self._busy_until = 0.0

    def play(self, events):
        """An event is its method's name, the arguments, and the controller's steps before the next event.

        With ``None`` for steps the network must settle, and the controller must have kept its promises.
        """
        for name, arguments, steps in events:
            self.played.append((name, arguments, steps))
            getattr(self, name)(**arguments)
            self.go_on(steps or 0)
            promises.assert_no_packet_loops_or_doubles(self.net)
            if steps is None:
                self.settle()

    def go_on(self, steps):
        for _ in range(steps):
            self.net.now += 0.003
            self.net.step()

    def settle(self):
        """Send reserved traffic until the rules stand still and all promises hold, or the time is up."""
        net = self.net
        blind_spots = len(net.lossy) + len(net.silent) // 2
        deadline = max(net.now, self._busy_until) + _REPAIR_S + _VANISHING_S * blind_spots
        rules, quiet_rounds = None, 0
        while True:
            net.run(_ROUND_S).received.clear()
            if rules is not None:  # A switch that has just connected is not listened to yet.
                net.let_the_unheard_speak()
            for reserved in promises.reserved_flows(net):
                reserved.send(net)
            before, rules = rules, net.lasting_rules()
            quiet_rounds = quiet_rounds + 1 if rules == before else 0
            is_late = net.now > deadline + _QUIET_ROUNDS * _ROUND_S
            assert quiet_rounds >= _QUIET_ROUNDS or not is_late, f"it does not settle: {rules ^ before}"
            if quiet_rounds >= _QUIET_ROUNDS and self._promises_hold(must=is_late):
                return

    def _promises_hold(self, must):
        """Only a promise that is not kept yet is forgiven, and nothing that goes wrong in the controller."""
        try:
            self._assert_calls_were_honoured()
            promises.assert_the_books_agree(self.net.run())
            promises.assert_reservations_are_served(self.net)
            promises.assert_hosts_reach_each_other(self.net)
        except AssertionError as error:
            if must or self.net.faults or "a packet loops" in str(error):
                raise
            return False
        return True

    def _assert_calls_were_honoured(self):
        unanswered = [call for call, answers in self._calls if not answers]
        assert not unanswered, f"a call has no answer: {unanswered}"
        self._calls.clear()
        held = self.net.states()
        for id_, answers in self._posts.items():
            assert not answers or (answers[0].status == 201) == (id_ in held), f"{id_}: {answers}, but {held}"
        for id_, answers in self._deletes.items():
            assert not answers or id_ not in held, f"{id_} was released, and is back"

    def _call(self, method, path, body=None):
        self._calls.append((f"{method} {path}", answers := self.net.begin(method, path, body)))
        return answers

    def _allow(self, seconds):
        self._busy_until = max(self._busy_until, self.net.now + seconds)

    # What operators do.

    def reserve(self, flows, **terms):
        id_ = f"r{next(self._numbers)}"
        answers = self._call("POST", "requests", {"id": id_, "flows": self._flows(flows), **terms})
        if "duration_s" not in terms:
            self._posts[id_] = answers
        return answers

    def change(self, which, flows, **terms):
        """The flows keep their sources and ports, as far as there are old ones."""
        if old := self._pick(which):
            ends = [(host_of(held.source), held.match.dst_port) for held in old.flows]
            self._call("PATCH", f"requests/{old.id}", {"flows": self._flows(flows, ends), **terms})
            if "duration_s" in terms:
                self._posts.pop(old.id, None)

    def release(self, which):
        if old := self._pick(which):
            self._posts.pop(old.id, None)
            self._deletes[old.id] = self._call("DELETE", f"requests/{old.id}")

    def toggle_drain(self, name, force):
        kind = "link" if name in NETWORK.link else "node"
        if drain := next((drain for drain in self.net.get("drains") if drain.get(kind) == name), None):
            self._call("DELETE", f"drains/{drain['id']}")
        else:
            self._call("POST", "drains", {kind: name, "force": force})
            if not all(map(self.net.is_controlled, self.net.switches)):
                self._allow(_DRAIN_S)

    def replan(self, goal):
        self._call("POST", "replan", {"goal": goal})

    def _pick(self, which):
        reports = list(self.net.reports().values())
        return reports[which % len(reports)] if reports else None

    def _flows(self, flows, old_ends=()):
        made = []
        for position, (hosts, fields) in enumerate(flows):
            source, port = old_ends[position] if position < len(old_ends) else (hosts[0], None)
            if source not in hosts[1:] and not {source, *hosts} - {*NEAR}:
                hosts = [source, *hosts[1:]]
            made.append(flow(*hosts, port=port or 2000 + next(self._numbers), **fields))
        return made

    # What hosts do.

    def send(self, source, target, flows):
        for _ in range(flows):
            self.net.send_udp(source, target, 2000 + next(self._numbers))

    def report(self, host, joins):
        self.net.send(host, (join if joins else leave)(host, GROUP))

    def toggle_host(self, host):
        self.net.set_host(host, up=self.net.hosts[host] in self.net.down)
        self._note_news_of(host)

    def move_host(self, host, dpid):
        """No port goes down, as when a virtual machine moves."""
        self.net.run(0.6).plug(host, PortId(dpid, 10 + host))
        self.net.set_host(host, up=True)
        self._note_news_of(host)

    def gain_address(self, host):
        self.net.other_addresses[host] = [host_address(host), address := f"10.0.1.{host}"]
        self.net.send(host, arp_frame(host, address=address))

    def _note_news_of(self, host):
        if not self.net.is_controlled(self.net.hosts[host].dpid):
            self.net.unheard.add(host)

    # What goes wrong.

    def toggle_link(self, link):
        self.net.set_link(link, up=self.net.cables[link][0] in self.net.down)
        self._note_flap(link)

    def toggle_silence(self, link):
        self.net.silent ^= set(self.net.cables[link])
        self._note_flap(link)

    def toggle_data_loss(self, link):
        self.net.lossy ^= {link}

    def toggle_connection(self, dpid):
        (self.net.connect if self.net.switches[dpid].connection is None else self.net.disconnect)(dpid)
        self._allow(_RESTART_S)

    def toggle_stall(self, dpid):
        if dpid in self.net.stalled:
            self.net.resume(dpid)
            self._allow(_RESTART_S)
        else:
            self.net.stall(dpid)
            self._allow(_STALL_S)

    def reconnect_switch(self, dpid, wiped, away_steps):
        self.net.disconnect(dpid)
        self.go_on(away_steps)
        switch = self.net.switches[dpid]
        for table in (switch.flows, switch.groups, switch.meters) if wiped else ():
            table.clear()
        self.net.connect(dpid)
        self._allow(_RESTART_S)

    def lose_rules(self, dpid, expired):
        self.net.switches[dpid].delete(lambda held: held.rule.idle_timeout_s or not expired, expired)

    def meet_a_bug(self, call, hosts, link):
        """Of three requests, at most the one that met it is refused for it."""
        net = self.net
        net.expects_faults = True
        asked = [self.reserve([(hosts, {"mbps": 1})]) for _ in range(3)]
        self.send(hosts[0], hosts[1], 2)
        if link:
            self.toggle_link(link)
        with failing_at_call(call):
            net.run(1)
        assert all(isinstance(fault, InjectedError) for fault in net.faults), net.faults
        net.faults.clear()
        net.expects_faults = False
        assert sum("internal error" in answer.body.get("error", "") for got in asked for answer in got) <= 1

    def restart(self, snapshot):
        """With a snapshot, it is a standby that takes over. Calls that had no answer get none."""
        if snapshot != "stale":
            self.net.snapshot = (snapshot == "fresh" and self.net.core.take_snapshot()) or {}
        self.net.start_controller()
        self.net.unheard.add(ROUTER)  # Only its ARP tells its own address.
        self._calls.clear()
        self._allow(_RESTART_S + _STALL_S * bool(self.net.stalled))

    def _note_flap(self, link):
        self._flaps[link] += 1
        if self._flaps[link] > 4:  # From its third loss on, a link is held back.
            self._allow(_DAMPING_S)

    # What goes right.

    def wait(self, seconds):
        self.net.run(seconds)

    def mend_everything(self):
        net = self.net
        for link, (end, _) in net.cables.items():
            if end in net.down:
                self.toggle_link(link)
            if end in net.silent:
                self.toggle_silence(link)
        net.lossy.clear()
        for dpid, switch in net.switches.items():
            if dpid in net.stalled:
                net.resume(dpid)
            if switch.connection is None:
                net.connect(dpid)
        for host, port in net.hosts.items():
            if port in net.down:
                self.toggle_host(host)
