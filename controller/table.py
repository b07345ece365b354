"""What one switch holds, or will once it has read the messages that were sent to it."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial

from controller.channel import Channel, Phase
from controller.journal import Journal
from controller.messages import AddFlow, DeleteFlow, DeleteGroup, FlowStat, Refused, SetGroup
from controller.rules import GroupType, Rule, Slot

# Flowloom's rules are those whose cookie starts with these 16 bits. Groups have no cookie, so its groups are
# those whose id does.
MARK = 0xF10E
_GROUP_IDS = range(MARK << 16, (MARK + 1) << 16)


def is_our_cookie(cookie: int) -> bool:
    return cookie >> 48 == MARK


class Owner:
    """Whoever wants a set of rules. The reconciler tells it how they fare."""

    name = ""
    evictable = False

    def downstream_ready(self) -> None:
        """All rules but the ingress are in place, and the ingress rule is about to be sent."""

    def installed(self) -> None:
        """Every switch has confirmed every rule."""

    def lost(self, reason: str) -> None:
        """The rules cannot stay, or could not be installed. The owner must give them up."""

    def expired(self) -> None:
        """A rule saw no traffic for its idle timeout. The owner must give up the rest."""


@dataclass(eq=False, slots=True)
class Entry:
    """An installed rule. No cookie is used twice, so news of an earlier rule is never taken for this one's.

    ``used_at`` is when its counter was last seen to rise.
    """

    rule: Rule
    owner: Owner
    cookie: int
    group_id: int | None
    used_at: float
    packets: int = 0


# Told of an entry that the switch refused and that is out of the table again: why, or None to try once more.
OnRefusal = Callable[[Entry, str | None], None]


class Table:
    """``size`` and ``group_limit`` are ``None`` where there is no limit. ``foreign`` counts others' rules."""

    def __init__(self, node: str, channel: Channel, cookies: Iterator[int], journal: Journal) -> None:
        self.size: int | None = None
        self.group_limit: int | None = None
        self.groups_work = True
        self.errors = 0
        self.table_full_errors = 0
        self.foreign = 0
        self.entries: dict[Slot, Entry] = {}
        self.by_cookie: dict[int, Entry] = {}
        self.group_ids: set[int] = set()
        self._node = node
        self._journal = journal
        self._channel = channel
        self._cookies = cookies
        self._last_group_id = _GROUP_IDS[-1]

    @property
    def used(self) -> int:
        return len(self.entries) + self.foreign

    def has_room(self, count: int) -> bool:
        return self.size is None or count == 0 or self.used + count <= self.size

    def install(self, rule: Rule, owner: Owner, now: float, on_refusal: OnRefusal) -> Entry:
        """Add a rule, or change the one in its slot without a moment in which neither applies."""
        previous = self.entries.get(rule.slot)
        old_group = previous.group_id if previous else None
        wants_group = rule.group is not None and (self.groups_work or rule.group is not GroupType.ALL)
        if previous and old_group is not None and wants_group:
            previous.rule = rule
            self._set_group(previous, on_refusal, is_new=False)
            return previous
        entry = Entry(rule, owner, next(self._cookies), self._new_group_id() if wants_group else None, now)
        self._set_group(entry, on_refusal, is_new=True)
        refused = partial(self._flow_refused, entry, on_refusal)
        self._channel.send(Phase.ADD_FLOWS, AddFlow(rule, entry.cookie, entry.group_id), refused)
        if previous:
            del self.by_cookie[previous.cookie]
            self._delete_group(Phase.DELETE_REPLACED_GROUPS, previous)
        self.entries[rule.slot] = self.by_cookie[entry.cookie] = entry
        return entry

    def remove(self, entry: Entry, *, already_gone: bool = False) -> None:
        del self.entries[entry.rule.slot], self.by_cookie[entry.cookie]
        if not already_gone:
            self._channel.send(Phase.DELETE_FLOWS, DeleteFlow(entry.cookie))
        self._delete_group(Phase.DELETE_GROUPS, entry)

    def audit_flows(self, expected: Sequence[Entry], stats: Sequence[FlowStat], now: float) -> list[Entry]:
        """Compare with the switch's list: note use, delete our orphans, and return the missing entries.

        ``expected`` holds the entries as they were when the list was asked for.
        """
        self.foreign = 0
        for cookie, packets in stats:
            if entry := self.by_cookie.get(cookie):
                if packets != entry.packets:
                    entry.packets, entry.used_at = packets, now
            elif is_our_cookie(cookie):
                self._channel.send(Phase.DELETE_FLOWS, DeleteFlow(cookie))
            else:
                self.foreign += 1
        listed = {stat.cookie for stat in stats}
        return [entry for entry in expected if entry.cookie not in listed and entry.cookie in self.by_cookie]

    def audit_groups(self, listed: Sequence[int]) -> None:
        """Delete our orphans. A missing group needs no search: the flow that used it went with it."""
        for group_id in listed:
            if group_id in _GROUP_IDS and group_id not in self.group_ids:
                self._channel.send(Phase.DELETE_GROUPS, DeleteGroup(group_id))

    def do_without_groups(self, cause: str) -> None:
        if self.groups_work:
            self.groups_work = False
            text = f"switch {self._node} refuses groups ({cause}); its rules will list their outputs instead"
            self._journal.warning("switch.no_groups", text, node=self._node)

    def _set_group(self, entry: Entry, on_refusal: OnRefusal, is_new: bool) -> None:
        if entry.group_id is not None:
            refused = partial(self._group_refused, entry, on_refusal)
            self._channel.send(Phase.SET_GROUPS, SetGroup(entry.group_id, entry.rule, not is_new), refused)
            self._log_group("added" if is_new else "changed", entry)

    def _group_refused(self, entry: Entry, on_refusal: OnRefusal, refusal: Refused) -> None:
        if entry.rule.group is not GroupType.ALL:
            self._flow_refused(entry, on_refusal, refusal)
        elif entry.cookie in self.by_cookie:
            self.errors += 1
            self.do_without_groups(refusal.code)
            self.remove(entry)
            on_refusal(entry, None)

    def _flow_refused(self, entry: Entry, on_refusal: OnRefusal, refusal: Refused) -> None:
        """A rule that this one was to replace stays behind as an orphan, for the next audit."""
        if entry.cookie in self.by_cookie:
            self.errors += 1
            self.table_full_errors += refusal.code == "TABLE_FULL"
            reason = f"switch {self._node} refused a rule: {refusal.type}, {refusal.code}"
            self._journal.warning("rule.refused", f"{reason} (for {entry.owner.name})", node=self._node)
            self.remove(entry)
            on_refusal(entry, reason)

    def _new_group_id(self) -> int:
        while True:
            self._last_group_id = _GROUP_IDS[(self._last_group_id + 1) & 0xFFFF]
            if self._last_group_id not in self.group_ids:
                self.group_ids.add(self._last_group_id)
                return self._last_group_id

    def _delete_group(self, phase: Phase, entry: Entry) -> None:
        if entry.group_id is not None:
            self.group_ids.discard(entry.group_id)
            self._channel.send(phase, DeleteGroup(entry.group_id))
            self._log_group("removed", entry)

    def _log_group(self, verb: str, entry: Entry) -> None:
        kind = entry.rule.group.name if entry.rule.group else "a"
        ports = [output.port for output in entry.rule.outputs]
        text = (
            f"{verb} {kind} group on {self._node} for {entry.owner.name}: ports {', '.join(map(str, ports))}"
        )
        self._journal.info(f"group.{verb}", text, node=self._node, owner=entry.owner.name, ports=ports)
