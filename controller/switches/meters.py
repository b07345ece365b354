"""The meters of one switch. Each lives as long as a rule uses it."""

import math
from collections.abc import Callable, Hashable, Iterable, Mapping
from dataclasses import dataclass

from controller.switches.channel import Channel, Phase
from controller.switches.messages import DeleteMeter, MeterConfig, MeterFeatures, Refused, SetMeter
from controller.switches.rules import Meter

_HIGHEST_ID = 0xFFFF


@dataclass(eq=False)
class HeldMeter:
    id: int
    meter: Meter
    users: int = 0


class Meters:
    """Meters have no cookie, so Flowloom's are those with an id in the upper half of the switch's range."""

    def __init__(self, channel: Channel, on_failure: Callable[[str], None]) -> None:
        self.work = True
        self._channel = channel
        self._on_failure = on_failure
        self._ids = range(0)
        self._next = 0
        self._by_key: dict[Hashable, HeldMeter] = {}
        self._by_id: dict[int, HeldMeter] = {}
        self._retuned: dict[Hashable, Meter] = {}

    def __len__(self) -> int:
        return len(self._by_id)

    @property
    def are_to_be_had(self) -> bool:
        return self.work and bool(self._ids)

    def set_features(self, features: MeterFeatures) -> None:
        highest = min(features.most - 1, _HIGHEST_ID)
        self._ids = range(highest, highest // 2, -1)

    def acquire(self, meter: Meter | None) -> HeldMeter | None:
        """Return ``None`` where the rule must do without."""
        if meter is None or not self.work:
            return None
        held = self._by_key.get(meter.key)
        if held is None:
            if len(self._by_id) >= len(self._ids):
                self._fail("it has too few" if self._ids else "it reports none")
                return None
            while (meter_id := self._ids[self._next]) in self._by_id:
                self._next = (self._next + 1) % len(self._ids)
            self._next = (self._next + 1) % len(self._ids)
            held = self._hold(meter_id, self._retuned.get(meter.key, meter))
            self._send(held, exists=False)
        else:
            self._tune(held, meter)
        held.users += 1
        return held

    def release(self, held: HeldMeter | None, phase: Phase) -> None:
        if held is not None:
            held.users -= 1
            if not held.users:
                del self._by_key[held.meter.key], self._by_id[held.id]
                self._channel.send(phase, DeleteMeter(held.id))

    def retune(self, meter: Meter) -> None:
        """Set the rate of the meter with this key, now and for rules that come later."""
        self._retuned[meter.key] = meter
        if held := self._by_key.get(meter.key):
            self._tune(held, meter)

    def inherit(self, meter_id: int | None) -> HeldMeter | None:
        """Take note of a meter that a rule of an earlier connection uses."""
        if meter_id is None:
            return None
        held = self._by_id.get(meter_id) or self._hold(meter_id, Meter(meter_id, 0, 0))
        held.users += 1
        return held

    def adopt(self, held: HeldMeter | None, wanted: Meter | None) -> bool:
        """Make an inherited meter the wanted one, if it can be."""
        if held is None or wanted is None:
            return held is None and (wanted is None or not self.work)
        if held.meter.key == held.id and wanted.key not in self._by_key:
            self._by_key[wanted.key] = self._by_key.pop(held.id)
        elif held.meter.key != wanted.key:
            return False
        self._tune(held, wanted)
        return True

    def as_they_are(self) -> dict[int, Meter]:
        return {meter_id: held.meter for meter_id, held in self._by_id.items()}

    def audit(self, expected: Mapping[int, Meter], listed: Iterable[MeterConfig]) -> list[int]:
        """Delete our orphans, and put right and return those that differ from what was ``expected``."""
        altered = []
        for meter_id, found in listed:
            if (held := self._by_id.get(meter_id)) is None:
                if meter_id in self._ids:
                    self._channel.send(Phase.DELETE_GROUPS, DeleteMeter(meter_id))
            elif (
                held.meter.rate and expected.get(meter_id) is held.meter and not _is_alike(found, held.meter)
            ):
                self._send(held, exists=True)
                altered.append(meter_id)
        return altered

    def _tune(self, held: HeldMeter, meter: Meter) -> None:
        if held.meter != (meter := self._retuned.get(meter.key, meter)):
            held.meter = meter
            self._send(held, exists=True)

    def _hold(self, meter_id: int, meter: Meter) -> HeldMeter:
        held = self._by_key[meter.key] = self._by_id[meter_id] = HeldMeter(meter_id, meter)
        return held

    def _send(self, held: HeldMeter, exists: bool) -> None:
        self._channel.send(Phase.SET_GROUPS, SetMeter(held.id, held.meter, exists), self._refused)

    def _refused(self, refusal: Refused) -> None:
        # An unknown one was deleted by someone, and its rules with it. They will be put back.
        if refusal.code != "UNKNOWN_METER":
            self._fail(refusal.code)

    def _fail(self, cause: str) -> None:
        if self.work:
            self.work = False
            self._on_failure(cause)


def _is_alike(found: Meter | None, wanted: Meter) -> bool:
    """A switch may round a rate and a burst to what its hardware can do."""
    return (
        found is not None
        and found.per_packet == wanted.per_packet
        and math.isclose(found.rate, wanted.rate, rel_tol=0.05)
        and math.isclose(found.burst, wanted.burst, rel_tol=0.5)
    )
