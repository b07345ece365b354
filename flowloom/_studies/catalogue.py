"""Turns what a user gives as NAME, a built-in study or a file, into a study."""

import os
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from flowloom._studies import (
    active_links,
    bottleneck,
    energy,
    energy_failures,
    multicast,
    multicast_days,
    wireless,
)
from flowloom._studies.settings import Settings
from flowloom._studies.study import Study
from flowloom._studies.study_file import read_study
from topologies.errors import InputError, located, nearest
from topologies.forms import validate


class _BuiltIn(NamedTuple):
    settings: type[Settings]
    quick: Mapping[str, object]
    build: Callable[[Any], Study]


_STUDIES = {
    "wireless": _BuiltIn(wireless.WirelessSettings, wireless.QUICK, wireless.study),
    "energy": _BuiltIn(energy.EnergySettings, energy.QUICK, energy.study),
    "multicast": _BuiltIn(multicast.MulticastSettings, multicast.QUICK, multicast.study),
    "active-links": _BuiltIn(active_links.ActiveLinksSettings, active_links.QUICK, active_links.study),
    "bottleneck": _BuiltIn(bottleneck.BottleneckSettings, bottleneck.QUICK, bottleneck.study),
    "energy-failures": _BuiltIn(
        energy_failures.EnergyFailuresSettings, energy_failures.QUICK, energy_failures.study
    ),
    "multicast-days": _BuiltIn(
        multicast_days.MulticastDaysSettings, multicast_days.QUICK, multicast_days.study
    ),
}


def find_study(name: str, changes: Mapping[str, object], quick: bool, encoding: str | None = None) -> Study:
    """A built-in name wins: write ``./energy`` for the file."""
    if built_in := _STUDIES.get(name):
        with located(f"study {name}"):
            return built_in.build(
                validate(built_in.settings, {**(built_in.quick if quick else {}), **changes})
            )
    if not Path(name).suffix and not os.path.isfile(name):  # noqa: PTH113 - Path.is_file raises for some paths
        raise InputError(f"{name}: no such file or built-in study; did you mean {nearest(name, _STUDIES)!r}?")
    return read_study(Path(name), changes, quick, encoding)
