"""What one switch does with a packet, as section 5 of OpenFlow 1.3 lays down."""

from collections.abc import Iterable, Sequence

from controller.packets.frames import TAGGED
from controller.switches.listing import Action, Bucket, ListedRule
from controller.switches.match_fields import Value
from controller.tracing.forms import RuleReport
from controller.tracing.packet import Packet, unknown_fields
from controller.tracing.reading import Reading
from controller.tracing.wording import PORT_NAMES, group_report, naming, rule_report

_ORDER_OF_ACTION_SET = ("pop_vlan", "push_vlan", "set_field", "group", "output")
_HARMLESS = ("set_queue", "dec_nw_ttl", "set_nw_ttl", "copy_ttl_in", "copy_ttl_out")
_DEEPEST_GROUP = 32


class Passage:
    """A select group chooses by a hash that only the switch knows. It takes its live bucket number ``pick``.

    ``choices`` says how many there were. ``drops`` says why copies went nowhere, and ``doubts`` what the
    switch does that cannot be followed.
    """

    def __init__(self, reading: Reading, in_port: int, packet: Packet, pick: int) -> None:
        self.rules: list[RuleReport] = []
        self.sent: list[tuple[int, Packet]] = []
        self.to_controller: RuleReport | None = None
        self.drops: list[str] = []
        self.doubts: list[str] = []
        self.choices = 1
        self._reading = reading
        self._in_port = in_port
        self._pick = pick
        self._run({**packet, "in_port": in_port, "in_phy_port": in_port})

    def _run(self, packet: dict[str, Value]) -> None:
        action_set: dict[tuple[str, str | None], Action] = {}
        table: int | None = 0
        while table is not None:
            if (rule := self._look_up(table, packet)) is None:
                self.drops.append(f"no rule of table {table} matches it")
                return
            self.rules.append(rule_report(self._reading, rule))
            does = rule.instructions
            self._apply(does.applied, packet, 0)
            action_set = ({} if does.clears else action_set) | {(a.kind, a.field): a for a in does.written}
            if does.metadata:
                value, mask = does.metadata
                packet["metadata"] = int(packet.get("metadata", 0)) & ~mask | value & mask
            table = does.next_table if (does.next_table or 0) > table else None
        if ("group", None) in action_set:
            action_set.pop(("output", None), None)
        self._apply(sorted(action_set.values(), key=_place_in_action_set), packet, 0)
        if not (self.sent or self.to_controller or self.drops):
            self.drops.append(f"{naming(self.rules[-1])} drops it")

    def _look_up(self, table: int, packet: Packet) -> ListedRule | None:
        for rule in sorted(self._reading.rules_for(table, packet), key=lambda rule: -rule.priority):
            unknown = unknown_fields(rule, packet)
            if unknown:
                text = naming(rule_report(self._reading, rule))
                self.doubts.append(f"{text} was passed over, since its {unknown[0]} cannot be known")
            elif unknown is not None:
                return rule
        return None

    def _apply(self, actions: Iterable[Action], packet: dict[str, Value], depth: int) -> None:
        for kind, value, field in actions:
            if kind == "output":
                self._output(int(value or 0), packet)
            elif kind == "group":
                self._group(int(value or 0), packet, depth + 1)
            elif field and value is not None:
                packet[field] = value
            elif kind == "push_vlan":
                packet[f"under tag {_tags(packet)}"] = packet["vlan_vid"]
                packet["vlan_vid"] = int(packet["vlan_vid"]) | TAGGED
            elif kind == "pop_vlan":
                packet["vlan_vid"] = packet.pop(f"under tag {_tags(packet) - 1}", 0)
            elif kind not in _HARMLESS:
                self._give_up(kind)

    def _output(self, port: int, packet: Packet) -> None:
        name, reading = PORT_NAMES.get(port), self._reading
        if name == "CONTROLLER":
            self.to_controller = self.to_controller or self.rules[-1]
        elif name in ("FLOOD", "ALL"):
            for other in sorted(filter(reading.is_up, reading.switch.ports.keys() - {self._in_port})):
                self._output(other, packet)
        elif name in ("NORMAL", "TABLE"):
            self._give_up(f"output:{name}")
        elif port == self._in_port:
            self.drops.append(f"{naming(self.rules[-1])} sends it back out of port {port}, by which it came")
        elif not reading.is_up(port := self._in_port if name == "IN_PORT" else port):
            state = "is down" if port in reading.switch.ports else "does not exist"
            self.drops.append(f"{naming(self.rules[-1])} sends it to port {name or port}, which {state}")
        else:
            self.sent.append((port, {name: value for name, value in packet.items() if _is_on_the_wire(name)}))

    def _group(self, group_id: int, packet: Packet, depth: int) -> None:
        rule = self.rules[-1]
        if group_id not in self._reading.groups or depth > _DEEPEST_GROUP:
            self._give_up(f"group:{group_id}")
            return
        rule.groups = [*(rule.groups or ()), group_report(self._reading.groups[group_id])]
        group = self._reading.groups[group_id]
        buckets: Sequence[Bucket] = group.buckets
        if group.kind == "select":
            live = [*{b.actions: b for b in buckets if b.weight and self._is_live(b, depth)}.values()]
            self.choices = max(self.choices, len(live))
            buckets = live and [live[self._pick % len(live)]]
        elif group.kind == "fast failover":
            buckets = [bucket for bucket in buckets if self._is_live(bucket, depth)][:1]
        if not buckets:
            self.drops.append(f"{naming(rule)} hands it to group {group_id}, none of whose ports is up")
        for bucket in buckets:
            self._apply(bucket.actions, dict(packet), depth)

    def _is_live(self, bucket: Bucket, depth: int) -> bool:
        if bucket.watch_port is not None and self._reading.is_up(bucket.watch_port):
            return True
        if bucket.watch_group in self._reading.groups and depth < _DEEPEST_GROUP:
            watched = self._reading.groups[bucket.watch_group or 0]
            return any(self._is_live(other, depth + 1) for other in watched.buckets)
        return bucket.watch_port is None and bucket.watch_group is None

    def _give_up(self, action: str) -> None:
        text = f"{naming(self.rules[-1])} applies {action}, which a trace cannot follow"
        self.drops.append(text)
        self.doubts.append(text)


def _place_in_action_set(action: Action) -> int:
    return _ORDER_OF_ACTION_SET.index(action.kind) if action.kind in _ORDER_OF_ACTION_SET else -1


def _tags(packet: Packet) -> int:
    """Count those that switches have pushed."""
    return sum(name.startswith("under tag") for name in packet)


def _is_on_the_wire(field: str) -> bool:
    return not field.startswith(("in_p", "metadata", "tunnel_id", "reg", "xreg", "xxreg", "pkt_mark"))
