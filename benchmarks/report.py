"""How every benchmark states its figures and its verdict."""

from collections.abc import Sequence
from statistics import median


class BenchmarkError(Exception):
    """The work was not done, so there is no figure."""


class SkippedError(Exception):
    """Something that the benchmark needs is not on this machine."""


def _number(value: float) -> str:
    return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"


def show(label: str, samples: Sequence[float], unit: str) -> float:
    """Print the median of some samples and their range, and return the median."""
    middle = median(samples)
    spread = f" (median of {len(samples)}, from {_number(min(samples))} to {_number(max(samples))})"
    note(label, f"{_number(middle)} {unit}{spread if len(samples) > 1 else ''}")
    return middle


def note(label: str, text: str) -> None:
    print(f"  {label:<38} {text}", flush=True)


def at_least(label: str, value: float, target: float, unit: str = "x") -> bool:
    return _judge(label, f"{_number(value)}{unit}; target at least {target:g}{unit}", value >= target)


def at_most(label: str, value: float, target: float, unit: str = "x") -> bool:
    return _judge(label, f"{_number(value)}{unit}; target at most {target:g}{unit}", value <= target)


def _judge(label: str, text: str, holds: bool) -> bool:
    note(label, f"{text}: {'holds' if holds else 'MISSED'}")
    return holds
