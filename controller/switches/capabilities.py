"""What one switch can do at present. It is believed when it refuses, and later given another try."""

from collections.abc import Callable
from enum import Enum

from controller.journal import Journal
from controller.switches.channel import Channel, Phase
from controller.switches.messages import Message, Refused


class Feature(Enum):
    """Each has its event in the log, and says what the lack of it means."""

    ALL_GROUPS = "no_groups", "refuses groups", "its rules will list their outputs instead"
    SELECT_GROUPS = "no_select", "refuses select groups", "standing routes take one of its equal paths"
    FAILOVER_GROUPS = "no_failover", "refuses fast-failover groups", "a lost link needs the controller"
    SPARE_GROUPS = "no_failover", "has no groups to spare for detours", "a lost link needs the controller"
    RATE_METERS = "no_meters", "refuses meters", "bandwidth is booked there but not enforced"
    PACKET_METERS = "no_packet_meters", "refuses packet-rate meters", "it limits packet-ins by their bits"
    SPARE_METERS = "no_meters", "has run out of meters", "further bandwidth is booked there but not enforced"
    STEADY_METERS = "slow_meters", "refills its meters once a second", "their bursts are made that long"
    PACKET_COUNTERS = "no_counters", "does not count packets", "reservations there report no traffic"
    ROOM = "smaller_table", "holds fewer rules than it said", "flows are evicted sooner"


class Capabilities:
    """A switch is taken to have every feature but those that are ``missing``, each with its notice."""

    def __init__(self, node: str, channel: Channel, journal: Journal) -> None:
        self.missing: dict[Feature, str] = {}
        self._node = node
        self._channel = channel
        self._journal = journal

    def has(self, feature: Feature) -> bool:
        return feature not in self.missing

    def lacks(self, feature: Feature) -> bool:
        return feature in self.missing

    def note_missing(self, feature: Feature, evidence: str) -> None:
        event, lack, consequence = feature.value
        text = f"switch {self._node} {lack} ({evidence}); {consequence}"
        if feature not in self.missing:
            self._journal.warning(f"switch.{event}", text, node=self._node)
        self.missing[feature] = text

    def note_regained(self, feature: Feature) -> None:
        if self.missing.pop(feature, None):
            text = f"it no longer holds that switch {self._node} {feature.value[1]}"
            self._journal.info("switch.recovered", text, node=self._node)

    def try_out(self, trial: Message, then: Callable[[bool], None]) -> None:
        """Send a group or meter that no rule uses. ``then`` is told whether the switch has taken it."""
        refusals: list[Refused] = []
        self._channel.send(Phase.SET_GROUPS, trial, refusals.append)
        self._channel.when_confirmed(lambda: then(not refusals))
