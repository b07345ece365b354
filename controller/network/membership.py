"""Who wants which multicast traffic. The controller is the IGMP querier, and tracks each host by itself."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import partial

from controller.journal import Journal
from controller.network.hosts import Host
from controller.packets.frames import NO_ADDRESS, is_routed_group
from controller.packets.igmp import QUERY_INTERVAL_S, ROBUSTNESS, Change, Record, query
from controller.ports import PortId
from controller.switches.rules import Output
from controller.switches.switch import Switch
from controller.timeline import Timeline

MAX_GROUPS_PER_HOST = 1024
_MAX_SOURCES = 1024
_RESPONSE_S = 10
_PROMPT_RESPONSE_S = 0.5
_MEMBERSHIP_S = ROBUSTNESS * QUERY_INTERVAL_S + _RESPONSE_S


@dataclass(frozen=True)
class _Filter:
    """Traffic from all but ``sources`` if ``excludes``, otherwise from ``sources`` alone."""

    excludes: bool = False
    sources: frozenset[str] = frozenset()

    def admits(self, source: str) -> bool:
        return (source in self.sources) != self.excludes

    def after(self, record: Record) -> "_Filter":
        if record.change in (Change.ALLOW, Change.BLOCK):
            listed = (record.change is Change.ALLOW) != self.excludes
            return _Filter(
                self.excludes, self.sources | record.sources if listed else self.sources - record.sources
            )
        return _Filter(record.change in (Change.IS_EXCLUDE, Change.TO_EXCLUDE), record.sources)


_NOTHING = _Filter()


class Membership:
    """``on_change`` is told of each group whose receivers may have changed."""

    def __init__(
        self,
        switches: Mapping[int, Switch],
        edge_ports: Mapping[int, Iterable[int]],
        timeline: Timeline,
        journal: Journal,
        on_change: Callable[[str], None],
    ) -> None:
        self._switches = switches
        self._edge_ports = edge_ports
        self._timeline = timeline
        self._journal = journal
        self._on_change = on_change
        self._members: dict[str, dict[Host, _Filter]] = {}
        self._reported_at: dict[Host, dict[str, float]] = {}
        timeline.every(QUERY_INTERVAL_S, self._query_all)

    def receivers(self, group: str, source: str) -> set[PortId]:
        return {host.port for host, wanted in self._members.get(group, {}).items() if wanted.admits(source)}

    def receive(self, host: Host, records: Iterable[Record]) -> None:
        for record in records:
            groups = self._reported_at.setdefault(host, {})
            if is_routed_group(record.group) and (
                record.group in groups or len(groups) < MAX_GROUPS_PER_HOST
            ):
                before = self._members.get(record.group, {}).get(host, _NOTHING)
                after = before.after(record)
                if len(after.sources) <= _MAX_SOURCES:
                    self._set(host, record.group, after)
                if before != after == _NOTHING:
                    # A version 2 host keeps quiet when another behind the same port has reported.
                    self.ask(host.port, record.group)

    def host_gone(self, host: Host, still_known: bool) -> None:
        """A host that moved takes its groups along."""
        for group in list(self._reported_at.get(host, ())):
            if still_known:
                self._on_change(group)
            else:
                self._set(host, group, _NOTHING)
        if not still_known:
            self._reported_at.pop(host, None)

    def greet(self, port: PortId) -> None:
        """Ask a new port twice, since a query or a report may be lost (RFC 3376, section 8.7)."""

        def ask_again() -> None:
            if port.number in self._edge_ports.get(port.dpid, ()):
                self.ask(port)

        self.ask(port)
        self._timeline.after_about(_PROMPT_RESPONSE_S, ask_again)

    def ask(self, port: PortId, group: str = NO_ADDRESS) -> None:
        """Have the hosts on a port report at once."""
        self._switches[port.dpid].channel.send_packet(
            (Output(port.number),), query(_PROMPT_RESPONSE_S, group)
        )

    def _set(self, host: Host, group: str, wanted: _Filter) -> None:
        members = self._members.setdefault(group, {})
        before = members.pop(host, _NOTHING)
        self._reported_at[host].pop(group, None)
        if wanted != _NOTHING:
            members[host] = wanted
            self._reported_at[host][group] = self._timeline.now
        elif not members:
            del self._members[group]
        if (before == _NOTHING) != (wanted == _NOTHING):
            verb, name = "left" if wanted == _NOTHING else "joined", (host.addresses or [host.mac])[-1]
            self._journal.info(f"member.{verb}", f"host {name} {verb} {group}", host=name, group=group)
        if before != wanted:
            self._on_change(group)

    def _query_all(self) -> None:
        for host, groups in self._reported_at.items():
            for group in [g for g, at in groups.items() if self._timeline.now - at > _MEMBERSHIP_S]:
                self._set(host, group, _NOTHING)
        for dpid in self._edge_ports:
            self._timeline.after_about(0, partial(self._query_switch, dpid))

    def _query_switch(self, dpid: int) -> None:
        if outputs := tuple(map(Output, self._edge_ports[dpid])):
            self._switches[dpid].channel.send_packet(outputs, query(_RESPONSE_S))
