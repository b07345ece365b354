"""Which of a radio's probes its neighbours have heard, and so how much each direction of a link loses."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import partial

from controller.ports import PortId
from controller.switches.switch import Switch
from controller.timeline import Timeline

_PROBES_KEPT, _FEWEST_PROBES = 64, 16
# A probe is asked after when it is this late. Then its receiver has this long to report it.
_OVERDUE_S, _LAST_CHANCE_S = 0.06, 0.03
# A neighbour that first shows this long after both radios began has missed the probes before.
_FROM_THE_START_S, _MISSED_BY_A_NEWCOMER = 3.0, 8
# A run of hits or misses shows a change, if it is this long and would otherwise be this unlikely.
_RECOVERY = 10, 2e-3
_SILENCE = 4, 1e-3
_SILENT_LOSS = 0.99


@dataclass(eq=False)
class Direction:
    """``fates`` says, by a probe's time in microseconds, whether it was heard, or ``None`` if it may be."""

    fates: dict[int, bool | None] = field(default_factory=dict)
    loss: float = 0.0

    @property
    def is_known(self) -> bool:
        return len(self.fates) >= _FEWEST_PROBES

    def note(self, stamp: int, is_heard: bool | None) -> None:
        self.fates[stamp] = is_heard
        if len(self.fates) > _PROBES_KEPT:
            del self.fates[next(iter(self.fates))]
        if is_heard is False or (is_heard and self.loss):
            self.loss = self._estimate()

    def _estimate(self) -> float:
        """The share missed, over as many probes as seem to tell of the link's present state."""
        history = "".join("+" if fate else "-" for fate in self.fates.values() if fate is not None)
        if "-" not in history:
            return 0.0
        before = history.rstrip(history[-1])
        run = len(history) - len(before)
        if history[-1] == "-":
            if _is_a_change(run, _share_missed(before), *_SILENCE):
                return _SILENT_LOSS
        elif _is_a_change(run, 1 - _share_missed(before), *_RECOVERY):
            last_miss = max(stamp for stamp, fate in self.fates.items() if fate is False)
            self.fates = {stamp: fate for stamp, fate in self.fates.items() if stamp > last_miss}
            return 0.0
        return _share_missed(history)


def _share_missed(history: str) -> float:
    """One miss may be chance. With a second, the hits before the first are taken for the past."""
    misses = history.count("-")
    return misses / (max(_FEWEST_PROBES, len(history.lstrip("+"))) if misses > 1 else _PROBES_KEPT)


def _is_a_change(run: int, chance_of_each: float, shortest: int, unlikely: float) -> bool:
    return run >= shortest and chance_of_each**run < unlikely


class Reception:
    """A probe is missed only once its sender, and after that its receiver, have answered an echo.

    So a busy controller or switch does not make links look lossy. A probe that comes later still counts.
    """

    def __init__(self, switches: Mapping[int, Switch], timeline: Timeline) -> None:
        self._switches = switches
        self._timeline = timeline
        self._heard_by: dict[PortId, dict[PortId, Direction]] = {}
        self._began_at: dict[PortId, float] = {}

    def direction(self, sender: PortId, receiver: PortId) -> Direction:
        return self._heard_by.get(sender, {}).get(receiver) or Direction()

    def listeners(self, sender: PortId) -> int:
        return len(self._heard_by.get(sender, ()))

    def sent(self, sender: PortId) -> None:
        stamp = int(self._timeline.now * 1e6)
        self._began_at.setdefault(sender, self._timeline.now)
        for direction in self._heard_by.setdefault(sender, {}).values():
            if stamp not in direction.fates:
                direction.note(stamp, None)
        self._timeline.after_about(_OVERDUE_S, partial(self._ask_sender, sender, stamp))

    def heard(self, sender: PortId, receiver: PortId, sent_at: float) -> None:
        if sender not in self._began_at or receiver not in self._began_at:
            return
        stamp, direction = round(sent_at * 1e6), self._heard_by[sender].get(receiver)
        if direction is None:
            direction = self._heard_by[sender][receiver] = Direction({stamp: None})
            if sent_at > max(self._began_at[sender], self._began_at[receiver]) + _FROM_THE_START_S:
                missed = dict.fromkeys(range(_MISSED_BY_A_NEWCOMER), False)
                direction.fates, direction.loss = {**missed, stamp: None}, 1.0
        if stamp in direction.fates:
            direction.note(stamp, True)

    def forget(self, sender: PortId, receiver: PortId) -> None:
        self._heard_by.get(sender, {}).pop(receiver, None)

    def remove(self, radio: PortId) -> None:
        self._heard_by.pop(radio, None)
        self._began_at.pop(radio, None)

    def _awaited(self, sender: PortId, stamp: int) -> list[tuple[PortId, Direction]]:
        return [
            pair for pair in self._heard_by.get(sender, {}).items() if pair[1].fates.get(stamp, True) is None
        ]

    def _ask_sender(self, sender: PortId, stamp: int) -> None:
        if self._awaited(sender, stamp):
            then = partial(self._timeline.after, _LAST_CHANCE_S, partial(self._ask_receivers, sender, stamp))
            self._switches[sender.dpid].echo(self._timeline, then)

    def _ask_receivers(self, sender: PortId, stamp: int) -> None:
        for receiver, direction in self._awaited(sender, stamp):
            self._switches[receiver.dpid].echo(self._timeline, partial(_give_up, direction, stamp))


def _give_up(direction: Direction, stamp: int) -> None:
    if direction.fates.get(stamp, True) is None:
        direction.note(stamp, False)
