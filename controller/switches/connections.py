"""Which connection speaks for which datapath id, and whether it is still alive."""

from collections.abc import Callable

from controller.journal import Journal
from controller.switches.channel import Channel
from controller.switches.cookies import Cookies
from controller.switches.flow_table import OnRefusal, Table
from controller.switches.messages import Connected, PortChanged
from controller.switches.switch import State, Switch
from controller.timeline import Timeline

_SILENCE_LIMIT_S = 15.0
# With a second connection waiting, the first is more likely to be dead, and waiting costs more.
_CONTESTED_SILENCE_LIMIT_S = 2.0
_STALL_LIMIT_S = 30.0  # For a barrier, from a switch that answers everything else.
_CHECK_PERIOD_S = 0.5


class Connections:
    """``switches`` holds the connection in charge of each datapath id.

    A second connection with the same id is either the same switch again or a misconfigured one. Closing
    either would make it reconnect, for ever. So it is left waiting, and takes over if the first falls silent.
    """

    def __init__(
        self,
        timeline: Timeline,
        journal: Journal,
        node_name: Callable[[int], str],
        on_join: Callable[[Switch], None],
        on_leave: Callable[[Switch], None],
        on_refusal: OnRefusal,
        switches: dict[int, Switch],
    ) -> None:
        self.pending: dict[Channel, None] = {}
        self.to_close: list[int] = []
        self._switches = switches
        self._timeline = timeline
        self._journal = journal
        self._node_name = node_name
        self._on_join = on_join
        self._on_leave = on_leave
        self._active: dict[int, Switch] = {}
        self._waiting: dict[int, Switch] = {}
        self._auxiliary: dict[int, int] = {}  # With their datapath ids. Nothing is sent on them.
        self._on_refusal = on_refusal
        self._cookies = Cookies()
        timeline.every(_CHECK_PERIOD_S, self._close_dead)

    def heard_from(self, connection: int) -> Switch | None:
        """Return the switch that a message comes from, if its connection is in charge."""
        if switch := self._active.get(connection):
            switch.silent_checks = 0
        elif connection in self._auxiliary:
            return self._switches.get(self._auxiliary[connection])
        return switch

    def connect(self, connection: int, event: Connected) -> None:
        if event.is_auxiliary:
            self._auxiliary[connection] = event.dpid
            return
        node, channel = self._node_name(event.dpid), Channel(connection, event.first_xid, self.pending)
        table = Table(event.dpid, node, channel, self._cookies, self._journal, self._on_refusal)
        switch = Switch(
            event.dpid, node, event.address, channel, table, {port.number: port for port in event.ports}
        )
        first = self._switches.get(event.dpid)
        if first is None:
            self._activate(switch)
            return
        self._waiting[connection] = switch
        first.echo(self._timeline, lambda: self._report_duplicate(first, switch))

    def disconnect(self, connection: int) -> None:
        self._waiting.pop(connection, None)
        self._auxiliary.pop(connection, None)
        if switch := self._active.pop(connection, None):
            switch.state = State.GONE
            self._on_leave(switch)
            del self._switches[switch.dpid]
            if successor := next((s for s in self._waiting.values() if s.dpid == switch.dpid), None):
                del self._waiting[successor.channel.connection]
                self._activate(successor)

    def start_afresh(self, connection: int) -> None:
        """What we know of a switch may be wrong. It reconnects by itself, and forwards meanwhile."""
        self.to_close.append(connection)
        self.disconnect(connection)

    def update_port(self, connection: int, event: PortChanged) -> None:
        if switch := self._active.get(connection) or self._waiting.get(connection):
            switch.ports[event.port.number] = event.port
            if event.deleted:
                del switch.ports[event.port.number]

    def _activate(self, switch: Switch) -> None:
        self._switches[switch.dpid] = self._active[switch.channel.connection] = switch
        self._on_join(switch)

    def _report_duplicate(self, first: Switch, second: Switch) -> None:
        self._journal.warning(
            "switch.duplicate",
            f"two switches have datapath id {first.dpid:016x}: using the one at {first.address} and ignoring "
            f"the one at {second.address}; give each switch its own id",
            dpid=first.dpid,
        )

    def _close_dead(self) -> None:
        contested = {switch.dpid for switch in self._waiting.values()}
        for connection, switch in list(self._active.items()):
            limit = _CONTESTED_SILENCE_LIMIT_S if switch.dpid in contested else _SILENCE_LIMIT_S
            # Checks are counted, not seconds, so that a stall of ours is not blamed on the switch.
            switch.silent_checks += bool(switch.open_echoes)
            xid = switch.channel.awaited_xid
            switch.stalled = xid, switch.stalled[1] + 1 if xid is not None and xid == switch.stalled[0] else 0
            if switch.is_faulty:
                self.start_afresh(connection)
            elif (
                switch.silent_checks * _CHECK_PERIOD_S > limit
                or switch.stalled[1] * _CHECK_PERIOD_S > _STALL_LIMIT_S
            ):
                text = f"switch {switch.node} has stopped answering; closing its connection"
                self._journal.warning("switch.silent", text, node=switch.node)
                self.start_afresh(connection)
