"""Switches off the links that no route needs, and on again before one does."""

from collections.abc import Callable, Iterable
from contextlib import suppress
from enum import Enum, auto
from functools import partial

from controller.links.spares import Spares
from controller.ports import Cable
from controller.routing.context import Context
from controller.store import Measured, Store, StoreError
from controller.switches.channel import Phase
from controller.switches.messages import Refused, SetPort
from controller.switches.switch import State, Switch

_REVIEW_PERIOD_S = 0.25
_DOZING_LIMIT_S, _WAKING_LIMIT_S = 1.0, 4.0


class _Stage(Enum):
    DOZING = auto()  # Until its ports are reported down. Patch and tunnel ports ignore the order.
    ASLEEP = auto()
    WAKING = auto()  # Until LLDP crosses it again.


class Power:
    """A sleeping link stays in the topology, so solvers may route over it; rules wait until it is awake.

    ``_sleeping`` outlives connections and, through the store, the controller. ``_stages`` holds those of its
    links that are in the topology now.
    """

    def __init__(self, context: Context, store: Store, on_failure: Callable[[Cable, str], None]) -> None:
        self._hold_down_s = context.settings.energy_hold_down_s if context.settings.energy else None
        self._switches = context.switches
        self._timeline = context.timeline
        self._journal = context.journal
        self._topology = context.topology
        self._bookings = context.bookings
        self._spares = Spares(context)
        self._store = store
        self._on_failure = on_failure
        self._sleeping = store.sleeping_links()
        self._stages: dict[Cable, tuple[_Stage, float]] = {}
        self._needed_at: dict[Cable, float] = {}
        self.sleepless: dict[Cable, str] = {}  # With why. That holds until one of its switches reconnects.
        context.timeline.every(_REVIEW_PERIOD_S, self._review)

    def is_dormant(self, cable: Cable) -> bool:
        return cable in self._stages

    def is_asleep(self, cable: Cable) -> bool:
        return cable in self._stages and self._stages[cable][0] is not _Stage.DOZING

    def count_asleep(self) -> int:
        return len(self._stages)

    def wake_needed(self) -> None:
        for cable, (stage, _) in list(self._stages.items()):
            if stage is _Stage.DOZING:
                self._watch_ports(cable)
            if self._stages.get(cable, (None,))[0] is _Stage.ASLEEP and (
                self._hold_down_s is None or self._is_needed(cable)
            ):
                self._stages[cable] = _Stage.WAKING, self._timeline.now
                self._set_ports(cable, enabled=True)

    def stop_saving(self) -> None:
        """Wake every link, and put none to sleep any more."""
        self._hold_down_s = None
        self.wake_needed()

    def heard(self, cable: Cable) -> None:
        """LLDP has crossed a dormant link, which shows that it carries packets."""
        self._journal.info("link.awake", f"link {self._topology.links[cable].id} is awake")
        self.forget(cable)
        del self._sleeping[cable]
        with suppress(StoreError):  # A stale row is dropped when its ports are next found up.
            self._store.delete_sleeping(cable)

    def forget(self, cable: Cable) -> None:
        """The link is no longer dormant in the topology."""
        self._needed_at.pop(cable, None)
        if self._stages.pop(cable, None):
            for port in cable:
                self._switches[port.dpid].dormant_ports.discard(port.number)

    def dormant_at(self, switch: Switch) -> list[Cable]:
        return [cable for cable in self._stages if switch.dpid in (cable.low.dpid, cable.high.dpid)]

    def recall(self, switch: Switch) -> Iterable[tuple[Cable, Measured]]:
        """Yield the links that we left asleep between this switch and ready ones, and take them up again."""
        self.sleepless = {
            c: why for c, why in self.sleepless.items() if switch.dpid not in (c.low.dpid, c.high.dpid)
        }
        for cable, measured in list(self._sleeping.items()):
            ends = [self._switches.get(port.dpid) for port in cable]
            if switch in ends and all(end and end.state is State.READY for end in ends):
                ports = [self._switches[port.dpid].ports.get(port.number) for port in cable]
                if all(ports) and any(port and port.disabled for port in ports):
                    yield cable, measured
                    self._put_to_sleep(cable, _Stage.ASLEEP)
                else:
                    del self._sleeping[cable]
                    with suppress(StoreError):
                        self._store.delete_sleeping(cable)

    def _review(self) -> None:
        now = self._timeline.now
        for cable, (stage, since) in list(self._stages.items()):
            if stage is _Stage.WAKING and now - since > _WAKING_LIMIT_S:
                self._on_failure(cable, "it did not wake")
        if self._hold_down_s is None:
            return
        self._spares.review(now)
        for cable, link in self._topology.links.items():
            if link.channel is not None or cable in self._stages or cable in self.sleepless:
                continue
            if self._is_needed(cable):
                self._needed_at[cable] = now
            elif now - self._needed_at.setdefault(cable, now) >= self._hold_down_s:
                speed_mbps = 0.0 if link.id in self._topology.guessed else link.capacity_mbps
                self._save_and_sleep(cable, Measured(speed_mbps, link.delay_ms))

    def _is_needed(self, cable: Cable) -> bool:
        link = self._topology.links[cable].id
        return self._bookings.uses_link(link) or link in self._spares.kept

    def _save_and_sleep(self, cable: Cable, measured: Measured) -> None:
        link = self._topology.links[cable].id
        try:
            self._store.save_sleeping(cable, measured)
        except StoreError as error:
            self._needed_at[cable] = self._timeline.now
            self._journal.warning("store.failed", f"link {link} stays awake: {error}")
            return
        if self._store.has_kept_all():  # Or else a successor would take the link for broken.
            self._sleeping[cable] = measured
            self._put_to_sleep(cable, _Stage.DOZING)

    def _put_to_sleep(self, cable: Cable, stage: _Stage) -> None:
        self._stages[cable] = stage, self._timeline.now
        for port in cable:
            self._switches[port.dpid].dormant_ports.add(port.number)
        self._set_ports(cable, enabled=False)

    def _watch_ports(self, cable: Cable) -> None:
        """Only a link whose ports were seen to go down is probed when they come up, and so found awake."""
        ports, now = [self._switches[port.dpid].ports.get(port.number) for port in cable], self._timeline.now
        if not any(port and port.up for port in ports):
            self._stages[cable], link = (_Stage.ASLEEP, now), self._topology.links[cable].id
            self._journal.info("link.asleep", f"link {link} is asleep: no route needs it", link=link)
        elif now - self._stages[cable][1] > _DOZING_LIMIT_S:
            self._leave_awake(cable, "its ports stay up")

    def _set_ports(self, cable: Cable, enabled: bool) -> None:
        for dpid, number in cable:
            switch = self._switches[dpid]
            if port := switch.ports.get(number):
                message = SetPort(number, port.mac, enabled)
                switch.channel.send(Phase.SET_GROUPS, message, partial(self._refused, cable))

    def _refused(self, cable: Cable, refusal: Refused) -> None:
        self._leave_awake(cable, f"a switch answers {refusal.code}")

    def _leave_awake(self, cable: Cable, cause: str) -> None:
        if cable in self._stages and cable not in self.sleepless:
            self.sleepless[cable] = text = f"link {self._topology.links[cable].id} cannot sleep: {cause}"
            self._journal.warning("link.sleepless", text)
            self._set_ports(cable, enabled=True)
            self.heard(cable)
