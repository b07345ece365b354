"""What carries the frames of a lab's radios, as the user asks for it."""

import os
import shutil
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from enum import StrEnum
from pathlib import Path

from mininet_scripts.errors import LabError
from topologies.errors import InputError


class Medium(StrEnum):
    AUTO = "auto"
    BUILT_IN = "built-in"
    HWSIM = "hwsim"
    WMEDIUMD = "wmediumd"

    @property
    def description(self) -> str:
        return {
            Medium.AUTO: "the most faithful medium at hand",
            Medium.BUILT_IN: "the built-in medium, which has range, loss and shared airtime but no 802.11",
            Medium.HWSIM: "mac80211_hwsim, with its own lossless medium",
            Medium.WMEDIUMD: "mac80211_hwsim, with wmediumd as the medium",
        }[self]


@dataclass(frozen=True)
class AirPlan:
    """``loss`` is the chance that a receiver misses a frame, on links that ``link_loss`` does not name.

    ``wmediumd`` is the path of that program, and asks for it as the medium. ``cliques`` are those
    of the built-in medium, where they are not the ones that the controller is told of.
    """

    medium: Medium = Medium.AUTO
    loss: float = 0.0
    link_loss: Mapping[str, float] = field(default_factory=dict)
    wmediumd: Path | None = None
    cliques: tuple[tuple[str, ...], ...] = ()

    def __post_init__(self) -> None:
        for loss in (self.loss, *self.link_loss.values()):
            if not (isinstance(loss, int | float) and 0 <= loss < 1):
                raise InputError(f"a loss is at least 0 and below 1, such as 0.05 for 5%, and not {loss!r}")
        if self.wmediumd and self.medium not in (Medium.AUTO, Medium.WMEDIUMD):
            raise InputError(f"a path to wmediumd is of no use with the medium {self.medium}")
        if self.cliques and self.medium is not Medium.BUILT_IN:
            raise InputError("only the medium built-in can be given cliques of its own")
        if self.is_lossy and self.medium is Medium.HWSIM:
            raise InputError("hwsim's own medium loses nothing; for loss, choose wmediumd or built-in")

    @property
    def is_lossy(self) -> bool:
        return any((self.loss, *self.link_loss.values()))

    def loss_on(self, link_id: str) -> float:
        return self.link_loss.get(link_id, self.loss)

    def find_wmediumd(self) -> Path | None:
        """Return the program if it is there. If it was asked for, it has to be."""
        if self.wmediumd:
            if not (os.access(self.wmediumd, os.X_OK) and self.wmediumd.is_file()):
                raise InputError(f"{self.wmediumd}: there is no wmediumd program at this path")
            return self.wmediumd.absolute()
        found = shutil.which("wmediumd")
        if not found and self.medium is Medium.WMEDIUMD:
            raise LabError(
                "wmediumd is not on PATH, and Flowloom does not ship it. Give its path with --wmediumd, "
                "or do without it: --medium hwsim has 802.11, and --medium built-in has loss"
            )
        return Path(found).absolute() if found else None

    def choose(self, has_hwsim: bool) -> Medium:
        """Return the medium to use, which is never AUTO."""
        wanted = Medium.WMEDIUMD if self.wmediumd else self.medium
        has_wmediumd = self.find_wmediumd() is not None
        if wanted is Medium.AUTO:
            if has_hwsim and has_wmediumd:
                return Medium.WMEDIUMD
            return Medium.HWSIM if has_hwsim and not self.is_lossy else Medium.BUILT_IN
        if wanted is not Medium.BUILT_IN and not has_hwsim:
            raise LabError(
                f"the medium {wanted} needs the kernel modules mac80211_hwsim and openvswitch, and this "
                "kernel does not have both. Add --vm to boot one that does, or choose --medium built-in"
            )
        return wanted


def parse_losses(texts: Iterable[str]) -> tuple[float, dict[str, float]]:
    """Read words of the form ``P`` or ``LINK=P``. Return the loss for all links, and that of single ones."""
    loss, link_loss = 0.0, {}
    for text in texts:
        link_id, named, number = text.rpartition("=")
        try:
            if named:
                link_loss[link_id] = float(number)
            else:
                loss = float(number)
        except ValueError:
            raise InputError(f"a loss is written 0.05 or LINK=0.05, and not {text!r}") from None
    return loss, link_loss
