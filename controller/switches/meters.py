"""The meters of one switch. Each lives as long as a rule uses it."""

import math
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from operator import add

from controller.switches.capabilities import Capabilities, Feature
from controller.switches.channel import Channel, Phase
from controller.switches.messages import DeleteMeter, MeterConfig, MeterFeatures, MeterStat, Refused, SetMeter
from controller.switches.meter_refill import Reading, RefillWatch
from controller.switches.rules import Meter

_HIGHEST_ID, _MAX_BURST = 0xFFFF, 2**32 - 1
_KBIT_PER_PACKET = 4
_SLOW_REFILL_S = 1.1


@dataclass(eq=False)
class HeldMeter:
    """``meter`` is what its rules want, and ``sent`` the nearest to that which the switch can do.

    ``counted`` is its last reading, and ``carried`` what it had counted before its counters began anew.
    """

    id: int
    meter: Meter
    sent: Meter
    users: int = 0
    is_refused: bool = False
    watch: RefillWatch = field(default_factory=RefillWatch)
    counted: MeterStat | None = None
    carried: MeterStat | None = None


class Meters:
    """Meters have no cookie, so Flowloom's are those with an id in the upper half of the switch's range.

    It can have ``room`` of them. Policers leave ``kept`` to the rules that limit packet-ins.
    """

    def __init__(self, channel: Channel, capabilities: Capabilities) -> None:
        self.room = self.kept = 0
        self._channel = channel
        self._capabilities = capabilities
        self._ids = range(0)
        self._next = 0
        self._policers = 0
        self._by_key: dict[Hashable, HeldMeter] = {}
        self._by_id: dict[int, HeldMeter] = {}
        self._retuned: dict[Hashable, Meter] = {}

    def __len__(self) -> int:
        return len(self._by_id)

    def set_features(self, features: MeterFeatures) -> None:
        highest = min(features.most - 1, _HIGHEST_ID)
        self._ids = range(highest, highest // 2, -1)
        self.room = len(self._ids)
        if not (self._ids and features.counts_bits):
            self._capabilities.note_missing(Feature.RATE_METERS, "it reports none")
        if self._ids and not features.counts_packets:
            self._capabilities.note_missing(Feature.PACKET_METERS, "it reports none")

    def is_ours(self, meter_id: int) -> bool:
        return meter_id in self._ids

    def can_provide(self, meter: Meter) -> bool:
        if self._as_it_can(meter) is None:
            return False
        has_room = len(self) < self.room and (meter.per_packet or self._policers < self.room - self.kept)
        return has_room or meter.key in self._by_key

    @property
    def can_limit_packets(self) -> bool:
        return self._as_it_can(Meter(None, 1, 1, per_packet=True)) is not None

    def acquire(self, meter: Meter) -> HeldMeter | None:
        """Return ``None`` where the rule must do without."""
        if not self.can_provide(meter):
            if self._as_it_can(meter):
                self._capabilities.note_missing(Feature.SPARE_METERS, f"Flowloom can have {self.room}")
            return None
        if held := self._by_key.get(meter.key):
            self._tune(held, meter)
        else:
            held = self._hold(self._free_id(), self._retuned.get(meter.key, meter))
            self._send(held, exists=False)
        held.users += 1
        return held

    def release(self, held: HeldMeter | None, phase: Phase) -> None:
        if held is not None:
            held.users -= 1
            if not held.users:
                self._forget_key(held)
                del self._by_id[held.id]
                self._policers -= not held.meter.per_packet
                self._channel.send(phase, DeleteMeter(held.id))

    def retune(self, meter: Meter) -> None:
        """Set the rate of the meter with this key, now and for rules that come later."""
        self._retuned[meter.key] = meter
        if held := self._by_key.get(meter.key):
            self._tune(held, meter)

    def take_back_tuning(self, meter: Meter) -> None:
        """Undo ``retune``. From here on, the meter with this key is as its rules want it."""
        if self._retuned.pop(meter.key, None) and (held := self._by_key.get(meter.key)):
            self._tune(held, meter)

    def id_of(self, key: Hashable) -> int | None:
        held = self._by_key.get(key)
        return held.id if held else None

    def continued(self, stats: Iterable[MeterStat]) -> list[MeterStat]:
        """Return counts that only rise. Open vSwitch starts a meter's anew whenever its rate is set."""
        totals = []
        for stat in stats:
            if held := self._by_id.get(stat.id):
                if held.counted and stat.octets < held.counted.octets:
                    held.carried = _sum(held.counted, held.carried)
                held.counted = stat
            totals.append(_sum(stat, held.carried) if held else stat)
        return totals

    def inherit(self, meter_id: int | None) -> HeldMeter | None:
        """Take note of a meter that a rule of an earlier connection uses."""
        if meter_id is None:
            return None
        if self.is_ours(meter_id):  # As for shared groups, new ids start after it.
            self._next = max(self._next, (self._ids.index(meter_id) + 1) % len(self._ids))
        held = self._by_id.get(meter_id) or self._hold(meter_id, Meter(meter_id, 0, 0))
        held.users += 1
        return held

    def adopt(self, held: HeldMeter | None, wanted: Meter | None) -> bool:
        """Make an inherited meter the wanted one, if it can be."""
        if held is None or wanted is None:
            return held is None and (wanted is None or not self.can_provide(wanted))
        if held.meter.key == held.id and wanted.key not in self._by_key:
            self._by_key[wanted.key] = self._by_key.pop(held.id)
        elif held.meter.key != wanted.key:
            return False
        self._tune(held, wanted)
        return True

    def as_they_are(self) -> dict[int, Meter]:
        return {meter_id: held.sent for meter_id, held in self._by_id.items()}

    def audit(self, expected: Mapping[int, Meter], listed: Iterable[MeterConfig]) -> list[int]:
        """Delete our orphans, and put right and return those that differ from what was ``expected``."""
        altered = []
        for meter_id, found in listed:
            if (held := self._by_id.get(meter_id)) is None:
                if self.is_ours(meter_id):
                    self._channel.send(Phase.DELETE_GROUPS, DeleteMeter(meter_id))
            elif held.sent.rate and expected.get(meter_id) is held.sent and not _is_alike(found, held.sent):
                self._send(held, exists=True)
                altered.append(meter_id)
        return altered

    def counters_read(self, stats: Iterable[MeterStat], now: float) -> None:
        for stat in stats if self._capabilities.has(Feature.STEADY_METERS) else ():
            held, reading = (
                self._by_id.get(stat.id),
                Reading(now, stat.octets / 125, stat.dropped_octets / 125),
            )
            if held and not held.sent.per_packet and held.watch.shows_slow_refill(held.sent, reading):
                self._capabilities.note_missing(Feature.STEADY_METERS, "one passed far less than its rate")
                for other in self._by_key.values():
                    self._tune(other, other.meter)
                return

    def try_again(self) -> None:
        """See whether the switch now takes a meter of a kind that it lacked, or one more."""
        kinds = {Feature.RATE_METERS: False, Feature.PACKET_METERS: True, Feature.SPARE_METERS: False}
        for feature, per_packet in kinds.items():
            if self._capabilities.lacks(feature) and len(self) < len(self._ids):
                trial = self._hold(self._free_id(), Meter(object(), 1000, 1000, per_packet))
                trial.users = 1
                self._capabilities.try_out(
                    SetMeter(trial.id, trial.meter, False), partial(self._tried, feature, trial)
                )

    def _tried(self, feature: Feature, trial: HeldMeter, is_taken: bool) -> None:
        if is_taken and feature is Feature.SPARE_METERS:
            self.room = max(self.room, len(self))
        elif is_taken:
            self._capabilities.note_regained(feature)
        self.release(trial, Phase.DELETE_GROUPS)

    def _as_it_can(self, meter: Meter) -> Meter | None:
        if meter.per_packet and self._capabilities.lacks(Feature.PACKET_METERS):
            meter = Meter(meter.key, _KBIT_PER_PACKET * meter.rate, _KBIT_PER_PACKET * meter.burst)
        if not self._ids or (not meter.per_packet and self._capabilities.lacks(Feature.RATE_METERS)):
            return None
        if self._capabilities.lacks(Feature.STEADY_METERS) and meter.burst < meter.rate:
            return replace(meter, burst=min(_MAX_BURST, round(_SLOW_REFILL_S * meter.rate)))
        return meter

    def _free_id(self) -> int:
        while True:
            meter_id, self._next = self._ids[self._next], (self._next + 1) % len(self._ids)
            if meter_id not in self._by_id:
                return meter_id

    def _tune(self, held: HeldMeter, meter: Meter) -> None:
        self._policers += held.meter.per_packet - meter.per_packet
        held.meter = self._retuned.get(meter.key, meter)
        if held.meter.rate and self._as_it_can(held.meter) not in (None, held.sent):
            self._send(held, exists=True)

    def _hold(self, meter_id: int, meter: Meter) -> HeldMeter:
        held = self._by_key[meter.key] = self._by_id[meter_id] = HeldMeter(meter_id, meter, meter)
        self._policers += not meter.per_packet
        return held

    def _forget_key(self, held: HeldMeter) -> None:
        if self._by_key.get(held.meter.key) is held:
            del self._by_key[held.meter.key]

    def _send(self, held: HeldMeter, exists: bool) -> None:
        held.sent = self._as_it_can(held.meter) or held.meter
        if exists:
            held.watch = RefillWatch()
        message = SetMeter(held.id, held.sent, exists)
        self._channel.send(Phase.SET_GROUPS, message, partial(self._refused, held, message))

    def _refused(self, held: HeldMeter, message: SetMeter, refusal: Refused) -> None:
        if refusal.code == "UNKNOWN_METER":
            return  # Someone deleted it, and its rules with it. They will be put back.
        if not message.exists:
            held.is_refused = True
            self._forget_key(held)
        if refusal.code == "OUT_OF_METERS":
            self.room = min(self.room, sum(not other.is_refused for other in self._by_id.values()))
        else:
            lacking = Feature.PACKET_METERS if message.meter.per_packet else Feature.RATE_METERS
            self._capabilities.note_missing(lacking, refusal.code)


def _sum(stat: MeterStat, more: MeterStat | None) -> MeterStat:
    return MeterStat(stat.id, *map(add, stat[1:], more[1:])) if more else stat


def _is_alike(found: Meter | None, wanted: Meter) -> bool:
    """A switch may round a rate and a burst to what its hardware can do."""
    return (
        found is not None
        and found.per_packet == wanted.per_packet
        and math.isclose(found.rate, wanted.rate, rel_tol=0.05)
        and math.isclose(found.burst, wanted.burst, rel_tol=0.5)
    )
