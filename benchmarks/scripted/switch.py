"""One scripted switch's side of OpenFlow 1.3. Bytes go in and bytes come out."""

import struct
import time
from collections.abc import Callable
from dataclasses import dataclass
from enum import IntEnum
from typing import Protocol

from benchmarks.scripted.hosts import IN_PORT
from benchmarks.scripted.table import LaterTables, Rule, Table

_VERSION = 4
_TABLE_SIZE = 1_000_000  # What Open vSwitch reports.
_GROUP_LIMIT = _METER_LIMIT = 200_000
_PORT_KBPS = 10_000_000
_PART_BYTES = 65_000
_ALL_TABLES = 0xFF
_ADD, _DELETE = 0, 3
_DELETE_GROUP_OR_METER = 2
_SEND_FLOW_REMOVED = 1
_BAD_REQUEST = 1
_HEADER = struct.Struct("!BBH4s")
_PACKET_IN = struct.Struct("!BBH4xiHxx8sHH4sI6x")


class _Type(IntEnum):
    HELLO = 0
    ERROR = 1
    ECHO_REQUEST = 2
    ECHO_REPLY = 3
    FEATURES_REQUEST = 5
    FEATURES_REPLY = 6
    SET_CONFIG = 9
    PACKET_IN = 10
    FLOW_REMOVED = 11
    PORT_STATUS = 12
    PACKET_OUT = 13
    FLOW_MOD = 14
    GROUP_MOD = 15
    MULTIPART_REQUEST = 18
    MULTIPART_REPLY = 19
    BARRIER_REQUEST = 20
    BARRIER_REPLY = 21
    METER_MOD = 29


@dataclass(slots=True)
class Port:
    """``peer`` is the switch and port at the other end of its link; a host's port has none."""

    peer: "tuple[Switch, int] | None" = None
    up: bool = True
    silent: bool = False
    floods: bool = True
    packets_sent: int = 0
    bytes_sent: int = 0


class Surroundings(Protocol):
    unsent: "set[Switch]"

    def packet_out(self, switch: "Switch", in_port: int, actions: bytes, frame: bytes) -> None: ...


class Switch:
    """Its rules never time out, as if traffic kept them alive. It refuses what it does not implement.

    When a rule arrives whose match starts with a key of ``awaited``, the key is removed and its value called.
    It says that it has so many ``tables``, and counts the ``changes`` to its rules and groups.
    """

    def __init__(self, dpid: int, surroundings: Surroundings) -> None:
        self.dpid = dpid
        self.ports: dict[int, Port] = {}
        self.table, self.later, self.tables = Table(), LaterTables(), 1
        self.changes, self.changed_at = 0, 0.0
        self.groups: dict[bytes, bytes] = {}
        self.awaited: dict[bytes, Callable[[], None]] = {}
        self.output = bytearray()
        self.echo_times_s: list[float] = []
        self.refusals = 0
        self.rules_reported = 0
        self._meters: dict[bytes, bytes] = {}
        self._surroundings = surroundings
        self._input = b""
        self._greeted = False
        self._handlers: dict[int, Callable[[bytes], None]] = {
            _Type.HELLO: self._hello,
            _Type.SET_CONFIG: lambda _: None,
            _Type.ECHO_REQUEST: lambda message: self._send(_Type.ECHO_REPLY, message[8:], message[4:8]),
            _Type.ECHO_REPLY: self._echo_reply,
            _Type.FEATURES_REQUEST: self._features,
            _Type.BARRIER_REQUEST: lambda message: self._send(_Type.BARRIER_REPLY, b"", message[4:8]),
            _Type.PACKET_OUT: self._packet_out,
            _Type.FLOW_MOD: self._flow_mod,
            _Type.GROUP_MOD: lambda message: self._keep(self.groups, message),
            _Type.METER_MOD: lambda message: self._keep(self._meters, message),
            _Type.MULTIPART_REQUEST: self._statistics,
        }

    def say_hello(self) -> None:
        self._send(_Type.HELLO, b"")

    def was_greeted(self) -> bool:
        return self._greeted

    def receive(self, data: bytes) -> None:
        data, at = self._input + data, 0
        while at + 8 <= len(data) and (end := at + (data[at + 2] << 8 | data[at + 3])) <= len(data):
            self._handlers.get(data[at + 1], self._refuse)(data[at:end])
            at = end
        self._input = data[at:]

    def packet_in(self, port: int, frame: bytes, cookie: bytes = bytes(8)) -> None:
        size = len(frame)
        self.output += _PACKET_IN.pack(
            _VERSION, _Type.PACKET_IN, _PACKET_IN.size + size, -1, size, cookie, 1, 12, IN_PORT, port
        )
        self.output += frame
        self._surroundings.unsent.add(self)

    def ask_for_echo(self) -> None:
        """The round trip is added to ``echo_times_s``."""
        self._send(_Type.ECHO_REQUEST, struct.pack("!d", time.perf_counter()))

    def set_port(self, port: int, *, up: bool) -> None:
        self.ports[port].up = up
        self._send(_Type.PORT_STATUS, struct.pack("!B7x", 2) + self._describe(port))

    def _send(self, kind: _Type, body: bytes, xid: bytes = bytes(4)) -> None:
        self.output += _HEADER.pack(_VERSION, kind, 8 + len(body), xid) + body
        self._surroundings.unsent.add(self)

    def _refuse(self, message: bytes) -> None:
        self.refusals += 1
        self._send(_Type.ERROR, struct.pack("!HH", _BAD_REQUEST, 1) + message[:64], message[4:8])

    def _hello(self, _: bytes) -> None:
        self._greeted = True

    def _features(self, message: bytes) -> None:
        self._send(_Type.FEATURES_REPLY, struct.pack("!QIBB2xII", self.dpid, 0, 1, 0, 0xF, 0), message[4:8])

    def _echo_reply(self, message: bytes) -> None:
        self.echo_times_s.append(time.perf_counter() - struct.unpack_from("!d", message, 8)[0])

    def _packet_out(self, message: bytes) -> None:
        in_port, size = struct.unpack_from("!IH", message, 12)
        self._surroundings.packet_out(self, in_port, message[24 : 24 + size], message[24 + size :])

    def _flow_mod(self, message: bytes) -> None:
        rule = Rule(message)
        if message[24] not in (0, _ALL_TABLES):
            self._note_change()
            self.later.add(rule) if message[25] == _ADD else self.later.remove(rule.cookie)
        elif message[25] == _ADD:
            self.table.add(rule)
            if arrived := self.awaited.pop(rule.match[:18], None):
                arrived()
        elif message[25] == _DELETE and not rule.match:
            for doomed in self.table.with_cookie(message[8:16], message[16:24]):
                self._delete(doomed)
        else:
            self._refuse(message)

    def _note_change(self) -> None:
        self.changes, self.changed_at = self.changes + 1, time.perf_counter()

    def _delete(self, rule: Rule) -> None:
        self.table.remove(rule)
        if rule.message[45] & _SEND_FLOW_REMOVED:
            counters = rule.packets_seen, rule.bytes_seen
            head = struct.pack("!8s2sB9x4sQQ", rule.cookie, rule.priority, 2, rule.message[26:30], *counters)
            self._send(_Type.FLOW_REMOVED, head + rule.message[48 : 48 + (len(rule.match) + 11) // 8 * 8])

    def _keep(self, kept: dict[bytes, bytes], message: bytes) -> None:
        """A GROUP_MOD or METER_MOD, with a length in place of its command, is its own description."""
        self._note_change()
        if message[9] == _DELETE_GROUP_OR_METER:
            kept.pop(message[12:16], None)
        else:
            kept[message[12:16]] = (len(message) - 8).to_bytes(2) + message[10:]

    def _statistics(self, message: bytes) -> None:
        items = self._items(int.from_bytes(message[8:10]), message[16:])
        if items is None:
            self._refuse(message)
            return
        per_part = _PART_BYTES // max(map(len, items), default=1)
        for start in range(0, max(1, len(items)), per_part):
            flags = struct.pack("!H4x", start + per_part < len(items))
            body = b"".join([message[8:10], flags, *items[start : start + per_part]])
            self._send(_Type.MULTIPART_REPLY, body, message[4:8])

    def _items(self, kind: int, request: bytes) -> list[bytes] | None:
        match kind:
            case 1:  # OFPMP_FLOW
                table, cookies = (
                    None if request[0] == _ALL_TABLES else request[0],
                    (request[16:24], request[24:32]),
                )
                rules = [] if table else self.table.with_cookie(*cookies)
                rules += [] if table == 0 else self.later.listed(table, *cookies)
                self.rules_reported += len(rules)
                return [rule.statistics() for rule in rules]
            case 4:  # OFPMP_PORT_STATS
                return [
                    struct.pack("!I12xQ8xQ72x", number, port.packets_sent, port.bytes_sent)
                    for number, port in self.ports.items()
                ]
            case 5:  # OFPMP_QUEUE
                return []
            case 7:  # OFPMP_GROUP_DESC
                return list(self.groups.values())
            case 8:  # OFPMP_GROUP_FEATURES
                return [struct.pack("!II4I16x", 0xF, 0, *[_GROUP_LIMIT] * 4)]
            case 9:  # OFPMP_METER
                return []
            case 10:  # OFPMP_METER_CONFIG
                return list(self._meters.values())
            case 11:  # OFPMP_METER_FEATURES
                return [struct.pack("!IIIBB2x", _METER_LIMIT, 2, 0xF, 1, 0)]
            case 12:  # OFPMP_TABLE_FEATURES
                return [struct.pack("!HB57xI", 64, table, _TABLE_SIZE) for table in range(self.tables)]
            case 13:  # OFPMP_PORT_DESC
                return [self._describe(number) for number in self.ports]
        return None

    def _describe(self, number: int) -> bytes:
        mac, name = (6 << 40 | self.dpid << 16 | number).to_bytes(6), b"s%d-eth%d" % (self.dpid, number)
        link_down = not self.ports[number].up
        return struct.pack("!I4x6s2x16sII16xII", number, mac, name, 0, link_down, _PORT_KBPS, _PORT_KBPS)
