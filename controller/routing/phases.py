"""How far the controller has come in taking over what an earlier run or connection left."""

from dataclasses import dataclass
from enum import IntEnum, auto


class StartupPhase(IntEnum):
    FINDING = auto()  # Switches, links and hosts are still coming back, so a refusal would be premature.
    RESTORING = auto()  # Some stored reservations still wait for the switches of their old routes.
    ADOPTING = auto()  # The best-effort routes on the switches are about to be taken over.
    SWEEPING = auto()  # Once the standing routes are in, the rules that nothing wants are deleted.
    RUNNING = auto()


@dataclass
class Progress:
    """Only ``controller.startup`` sets it."""

    phase: StartupPhase = StartupPhase.RUNNING

    @property
    def is_finding(self) -> bool:
        return self.phase is StartupPhase.FINDING

    @property
    def has_restored(self) -> bool:
        return self.phase > StartupPhase.RESTORING
