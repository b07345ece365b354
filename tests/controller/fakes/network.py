"""The real core and the real solver service, between fake switches, in simulated time."""

import json
import os
import random
import sys
from collections import Counter, defaultdict, deque
from itertools import count
from urllib.parse import quote

from fastapi.testclient import TestClient

from controller.core import Core
from controller.packets.frames import CONTROLLER_MAC, parse_frame
from controller.ports import PortId
from controller.routing.policy import Policy
from controller.settings import Settings
from controller.store import Store
from controller.switches.cookies import is_our_cookie
from controller.switches.messages import Connected, Disconnected, Port, PortChanged
from controller.switches.rules import Priority
from mininet_scripts.plan.lab_plan import host_address
from solvers.engineering.live import plan_live
from solvers.engineering.methods import MethodError, method_named
from solvers.ledger import Kind
from solvers.service.engineering_protocol import EngineeringCall
from solvers.service.protocol import MetricsReply, SolveCall
from solvers.service.routes import create_app
from solvers.service.sessions import OutOfStepError, Sessions
from solvers.standing import choose_metrics
from tests.controller.fakes.api import Api, reservation_report
from tests.controller.fakes.packets import arp_frame, tagged, udp_frame
from tests.controller.fakes.switch import FakeSwitch, Quirk
from topologies.errors import InputError
from topologies.node_link import from_node_link
from topologies.ports import HOST_PORT, attachments

# To run any of the core's tests on odd switches: QUIRKS="NO_SPEED SLOW_REFILL" pytest ...
USUAL_QUIRKS = frozenset(Quirk[name] for name in os.environ.get("QUIRKS", "").split())


class FakeNetwork:
    """Host N sits on switch N. Switches read their messages in a random, seeded order.

    The options are the product's defaults, unless a test gives others or has a mark from modes.py.
    """

    usual_options = {}
    epoch = 1_800_000_000  # A test sets the controller's clock by changing it.

    overruns = False  # Whether the controller finds every turn too long, as on a very busy machine.

    def __init__(self, described, seed=0, policy=(), quirks=USUAL_QUIRKS, **options):
        self.described = described
        self.options = self.usual_options | options
        self.policy = Policy.model_validate({"rules": policy})
        self.store = Store(":memory:")
        self.snapshot = {}  # The last leader's, for the next core.
        self.now = self._next_expiry = 100.0
        self.rng = random.Random(seed)
        self.switches = {
            n: FakeSwitch(self, n, node.flow_table or 10**6, quirks)
            for n, node in enumerate(described.nodes, 1)
        }
        self.hosts = {n: PortId(n, HOST_PORT) for n in self.switches}
        self.cables = {
            c.link.id: (PortId(c.source, c.source_port), PortId(c.target, c.target_port))
            for c in attachments(described)
        }
        self.peers = defaultdict(set)
        for ends in self.cables.values():
            for a, b in (ends, ends[::-1]):
                self.peers[a].add(b)
        self.peers = dict(self.peers)
        self.radios = {port for link in described.links if link.channel for port in self.cables[link.id]}
        self.down, self.disabled, self.silent = set(), set(), set()
        self.received = defaultdict(list)
        self.crossings, self.sent_bytes = Counter(), Counter()
        self.sent_packets, self.received_packets, self.received_bytes = Counter(), Counter(), Counter()
        self.drops = lambda port, data: False  # What a link loses, by the port that sends it.
        self.other_addresses = {}
        self.replaced = Counter()  # How often each switch has been, which gives its ports other addresses.
        self.faults, self.expects_faults = [], False
        self.refusals = []
        self.after_each_message = lambda: None
        self.service = Sessions()
        self.solve = self.ask_service
        self._connections = count(1)
        self.stalled = {}  # By datapath id, what each has sent meanwhile.
        self._dpid_of, self._closed = {}, set()
        self.start_controller()

    # The controller and its connections.

    def new_core(self):
        return Core(
            Settings(**self.options),
            self.described,
            self.policy,
            self.store,
            self.now,
            self.snapshot,
            self.unix_time,
        )

    def unix_time(self):
        return self.epoch + self.now

    def start_controller(self):
        self.core = self.new_core()
        self.core.timeline.is_overrunning = lambda: self.overruns
        self.core.context.journal.follow("internal.error", lambda _: self.faults.append(sys.exception()))
        self.to_controller, self.to_switches, self.calls = deque(), defaultdict(deque), deque()
        self.stalled = {dpid: [] for dpid in self.stalled}
        self._api = None
        for dpid in self.switches:
            self.connect(dpid)

    def kill_controller(self):
        """The switches hear nothing more from it, and it nothing from them."""
        for switch in self.switches.values():
            switch.connection = None

    def connect(self, dpid):
        switch = self.switches[dpid]
        switch.connection = next(self._connections)
        self._dpid_of[switch.connection] = self._dpid_of[-switch.connection] = dpid
        for held in switch.flows.values():
            held.forget_ways_without_groups()
        switch.tell(Connected(dpid, f"switch:{switch.connection}", self.ports_of(dpid), 0))
        if Quirk.AUXILIARY_CONNECTION in switch.quirks:
            self.to_controller.append((-switch.connection, Connected(dpid, "", (), 0, is_auxiliary=True)))

    def ports_of(self, dpid):
        return [self._port(port) for port in {*self.peers, *self.hosts.values()} if port.dpid == dpid]

    def disconnect(self, dpid):
        self.switches[dpid].tell(Disconnected())
        self.switches[dpid].connection = None

    def stall(self, dpid):
        """Nothing passes between a switch and the controller, not even that one of them has hung up."""
        self.stalled.setdefault(dpid, [])

    def resume(self, dpid):
        """What was held up arrives. If the controller has hung up meanwhile, the switch connects anew."""
        self.to_controller.extendleft(reversed(self.stalled.pop(dpid)))
        if self.switches[dpid].connection in self._closed:
            self.connect(dpid)

    def is_controlled(self, dpid):
        return self.switches[dpid].connection is not None and dpid not in self.stalled

    def _is_stalled(self, connection):
        return self._dpid_of.get(connection) in self.stalled

    def ask_service(self, body):
        try:
            call = json.loads(body)
            if not call:  # To warm up changes no answer.
                return 200, body
            if "standing" in call:
                reply = TestClient(create_app(), "http://localhost").post("/v1/replan", json=call)
                return reply.status_code, reply.content
            if "solver" in call:
                reply = self.service.solve(SolveCall.model_validate_json(body))
            elif "method" in call:  # The real service would start a process for it.
                reply = plan_live(EngineeringCall.model_validate(call), method_named(call["method"]))
            else:
                reply = MetricsReply(metrics=choose_metrics(from_node_link(call["network"])))
        except (OutOfStepError, InputError, MethodError) as error:
            return 409 if isinstance(error, OutOfStepError) else 422, json.dumps(
                {"error": str(error)}
            ).encode()
        return 200, reply.model_dump_json().encode()

    # Time.

    def run(self, seconds=0.0):
        end = self.now + seconds
        while True:
            while self.step() or self._begin_next_turn():
                pass
            if self.now >= end:
                return self
            self.now = min(end, max(self.core.timeline.next_due(), self.now + 0.01))
            if self.now >= self._next_expiry:
                self._expire()

    def _begin_next_turn(self):
        """Work that an overrunning turn has put off goes on at once."""
        if is_put_off := self.overruns and self.now < self.core.timeline.next_due() < self.now + 1e-5:
            self.now = self.core.timeline.next_due()
        return is_put_off

    def _expire(self):
        for switch in self.switches.values():
            switch.expire()
        entries = (held for switch in self.switches.values() for held in switch.flows.values())
        ends = [held.used_at + held.rule.idle_timeout_s for held in entries if held.rule.idle_timeout_s]
        self._next_expiry = min([*ends, self.now + 1]) - 1e-6  # No rule yet to come has under a second.

    def step(self):
        """Carry out the core's effects and deliver some of what is in flight. Say whether anything was."""
        self.core.timeline.now = self.now
        effects = self.core.effects()
        if self.faults and not self.expects_faults:
            raise self.faults[0]
        for connection in effects.connections_to_close:
            self._hang_up(connection)
        self.calls += effects.calls
        for connection, messages in effects.messages.items():
            self.to_switches[connection] += messages
        choices = [to for to, queue in self.to_switches.items() if queue and not self._is_stalled(to)]
        choices += ["solver"] * bool(self.calls) + ["controller"] * bool(self.to_controller)
        for choice in choices and self.rng.sample(choices, self.rng.randint(1, len(choices))):
            self._deliver(choice)
        has_answered = self._api is not None and self._api.finish_calls()
        return bool(choices) or has_answered or self.core.timeline.next_due() <= self.now

    def _hang_up(self, connection):
        self._closed.add(connection)
        for switch in self.switches.values():
            if switch.connection == connection and switch.dpid not in self.stalled:
                self.connect(switch.dpid)

    def _deliver(self, choice):
        if choice == "controller":
            while self.to_controller:
                connection, event = self.to_controller.popleft()
                if self._is_stalled(connection):
                    self.stalled[self._dpid_of[connection]].append((connection, event))
                else:
                    self.core.handle(connection, event)
        elif choice == "solver":
            call = self.calls.popleft()
            call.done(self.solve(call.body))
        else:
            switch = next((s for s in self.switches.values() if s.connection == choice), None)
            for xid, message in self.to_switches.pop(choice):
                if switch:
                    switch.handle(xid, message)
                    self.after_each_message()

    def started(self):
        self.run(1)
        for host in self.hosts:
            self.send(host, arp_frame(host))
        return self.run(0.1 if self.options.get("forwarding") == "reactive" else 0.3)

    # Cables and hosts.

    def transmit(self, dpid, number, data, hops):
        port = PortId(dpid, number)
        if not self.is_up(port) or port in self.silent or self.drops(port, data):
            return
        self.sent_packets[port] += 1
        self.sent_bytes[port] += len(data)
        if port in self.peers:
            self.crossings[data[12:14]] += 1
        for peer in sorted(self.peers.get(port, ())):
            self.received_packets[peer] += 1
            self.received_bytes[peer] += len(data)
            self.switches[peer.dpid].receive(peer.number, data, hops)
        for host in [host for host, at in self.hosts.items() if at == port]:
            self.received[host].append(data)
            frame = parse_frame(data)
            if frame.arp and frame.source == CONTROLLER_MAC and frame.arp.target in self.addresses(host):
                asker = data[frame.payload + 8 : frame.payload + 14].hex(":")
                self.send(
                    host, tagged(arp_frame(host, frame.arp.sender, 2, asker, frame.arp.target), frame.vlan)
                )

    def addresses(self, host):
        return self.other_addresses.get(host, [host_address(host)])

    def set_host(self, host, up):
        (self.down.discard if up else self.down.add)(self.hosts[host])
        self._report([self.hosts[host]])
        for address in self.addresses(host):
            self.send(host, arp_frame(host, address=address))

    def is_up(self, port):
        ends = {port} if port in self.radios else {port, *self.peers.get(port, ())}
        return not ends & (self.down | self.disabled)

    def set_link(self, link, up):
        (self.down.difference_update if up else self.down.update)(self.cables[link])
        self._report(self.cables[link])

    def set_port(self, port, enabled):
        (self.disabled.discard if enabled else self.disabled.add)(port)
        self._report([port, *self.peers[port]])

    def _report(self, ports):
        for port in ports:
            if not (self.is_up(port) and Quirk.STALE_PORT_STATUS in self.switches[port.dpid].quirks):
                self.switches[port.dpid].tell(PortChanged(self._port(port), deleted=False))

    def plug(self, host, port):
        self.hosts[host] = port
        self.switches[port.dpid].tell(PortChanged(self._port(port), deleted=False))

    def send(self, host, frame):
        if self.is_up(self.hosts[host]):
            self.received_bytes[self.hosts[host]] += len(frame)
            self.switches[self.hosts[host].dpid].receive(self.hosts[host].number, frame)

    def copies(self, frame):
        """Return how often each host has received a frame."""
        return {host: n for host, frames in self.received.items() if (n := frames.count(frame))}

    def deliveries(self, source, target, port=5000):
        """Send a new UDP packet, and return who gets it how often."""
        frame = udp_frame(source, target, port, self.rng.randbytes(8))
        self.send(source, frame)
        return self.run().copies(frame)

    def carried(self, source, frame):
        """Send a frame, and return who gets it how often from the switches alone."""
        self.received.clear()
        self.send(source, frame)
        return self.copies(frame)

    def stream(self, seconds, source, target, port=5000, per_s=20, size=100):
        """Send UDP at a steady rate, and return the share of it that each host gets."""
        frame, count = udp_frame(source, target, port, self.rng.randbytes(size)), round(seconds * per_s)
        for _ in range(count):
            self.send(source, frame)
            self.run(1 / per_s)
        return {host: n / count for host, n in self.copies(frame).items()}

    def _port(self, port):
        mac = f"02:00:00:{self.replaced[port.dpid]:02x}:{port.dpid:02x}:{port.number & 0xFF:02x}"
        speed_mbps = 0 if Quirk.NO_SPEED in self.switches[port.dpid].quirks else 1000
        return Port(
            port.number, mac, self.is_up(port), speed_mbps, port in self.disabled, port in self.radios
        )

    # What a user does and sees.

    @property
    def api(self):
        self._api = self._api or Api(self)
        return self._api

    def begin(self, method, path, body=None):
        """Call the API, and leave the call unfinished. Return a list that gets its answer."""
        return self.api.begin(method, path, body)

    def call(self, method, path, body=None):
        """Call the API, and run until it answers. Return the status and the body."""
        return self.api.run_until(self.begin(method, path, body))

    def get(self, path):
        """Read from the API, while nothing else moves."""
        ((status, body),) = self.begin("GET", path)
        assert status == 200, body
        return body

    def submit(self, *flows, **fields):
        return self.begin("POST", "requests", {"flows": flows, **fields})

    def reserve(self, *flows, **fields):
        answers = self.submit(*flows, **fields)
        self.run()
        if not answers:
            self.run(6)
        return answers[0]

    def release(self, id_):
        answers = self.begin("DELETE", f"requests/{quote(id_)}")
        self.run()
        assert answers == [(204, None)]

    def report(self, id_="r"):
        return reservation_report(self.get(f"requests/{quote(id_)}"))

    def reports(self):
        return {body["id"]: reservation_report(body) for body in self.get("requests")}

    def states(self):
        return {body["id"]: body["state"] for body in self.get("requests")}

    def rules(self, priority, table=0):
        return [
            f.rule
            for switch in self.switches.values()
            for f in switch.in_table(table)
            if f.rule.priority == priority
        ]

    def reserved_entries(self):
        """Return what the switches hold for reservations, whether it matches headers or a tag."""
        entries = (held for switch in self.switches.values() for held in switch.flows.values())
        return [held for held in entries if Priority.RESERVED <= held.rule.priority < Priority.IN_BAND]

    def booked(self, kind):
        totals = self.core.context.topology.ledger.totals()
        return {(r.name, r.sender): amount for r, amount in totals.items() if r.kind is kind}

    def asleep(self):
        return {link for link, ends in self.cables.items() if set(ends) <= self.disabled}

    def events(self, name):
        return self.core.context.journal.counts[name]

    def assert_consistent(self, after_s=0.3):
        """The ledger, the desired rules and the tables of the connected switches agree."""
        self.run(after_s)  # Replaced rules linger.
        online = [switch for switch in self.switches.values() if self.is_controlled(switch.dpid)]
        held = [(s, flow) for s in online for flow in s.flows.values() if is_our_cookie(flow.cookie)]
        installed = {(f.rule.slot, s.groups.get(f.group_id, f.rule).outputs) for s, f in held}
        differing = installed ^ {
            (rule.slot, rule.outputs)
            for rule in self.core.reconciler.desired()
            if self.switches[rule.dpid] in online
        }
        assert not differing, [(rule, rule in installed) for rule in differing]
        totals = self.core.context.topology.ledger.totals()
        for switch in online:
            node = self.core.context.topology.node_name(switch.dpid)
            booked = Counter({resource.kind: n for resource, n in totals.items() if resource.name == node})
            assert booked[Kind.FLOW_TABLE] + booked[Kind.EVICTABLE] == len(switch.in_table())
            assert set(switch.groups) == {group for flow in switch.flows.values() for group in flow.groups}
            assert set(switch.meters) == {flow.meter_id for flow in switch.flows.values()} - {None}
            if self.core.context.switches[switch.dpid].table.groups_work:
                assert booked[Kind.GROUP_TABLE] == sum(
                    f.group_id is not None and not f.rule.idle_timeout_s for f in switch.flows.values()
                )
                assert len(switch.groups) <= (
                    self.core.context.switches[switch.dpid].table.group_limit or 1000
                )
        assert "TABLE_FULL" not in self.refusals or any(Quirk.HIDDEN_RULES in s.quirks for s in online)


def flow(source, *destinations, mbps=10, port=None, **fields):
    match = {"match": {"ip_proto": 17, "dst_port": port}} if port else {}
    ends = {"source": host_address(source), "destinations": [host_address(host) for host in destinations]}
    return {**ends, "bandwidth_mbps": mbps, **match, **fields}
