"""Judges one solver against another, on the seeds that both have run."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from statistics import fmean
from typing import NamedTuple

from flowloom._report.estimates import estimate, figure, matching, numbers
from flowloom._report.model import Cell, Row, Target

# Means of equal figures may differ in their last digits.
_DIGITS = 9


class Pairing(NamedTuple):
    """A figure of ours and the rival's for each seed, in one setting. Both are empty if either has no run."""

    setting: str
    ours: list[float]
    theirs: list[float]


def pairings(
    rows: Sequence[Row],
    column: str,
    rival: str,
    per: Sequence[str],
    ours: str = "auto",
    among: str = "solver",
) -> Iterator[Pairing]:
    """The two are named as in the column ``among``. Each combination of the ``per`` columns is a setting."""
    for values in dict.fromkeys(tuple(row[name] for name in per) for row in rows):
        where = dict(zip(per, values, strict=True))
        mine, other = (_by_seed(matching(rows, where | {among: name}), column) for name in (ours, rival))
        seeds = [seed for seed in mine if seed in other]
        setting = ", ".join(v if isinstance(v, str) else f"{name} {v:g}" for name, v in where.items())
        yield Pairing(setting, [mine[seed] for seed in seeds], [other[seed] for seed in seeds])


def against_each(
    rows: Sequence[Row], column: str, rivals: Iterable[str], per: Sequence[str], ours: str
) -> Iterator[Pairing]:
    """As ``pairings``, with the rival as a part of the setting."""
    for rival in rivals:
        for found in pairings(rows, column, rival, per, ours):
            yield found._replace(setting=f"{rival}, {found.setting}")


def _by_seed(rows: Sequence[Row], column: str) -> dict[Cell, float]:
    return {row["seed"]: value for row in rows for value in numbers([row], column)}


def everywhere(claim: str, found: Iterator[Pairing], holds: Callable[[float, float], bool]) -> Target:
    """The claim is that ``holds`` is true of the two means in every setting. The narrowest case is shown."""
    settings = list(found)
    measured = [pairing for pairing in settings if pairing.ours]
    if not measured:
        return Target(claim, "no runs to compare", None)
    means = [(round(fmean(p.ours), _DIGITS), round(fmean(p.theirs), _DIGITS)) for p in measured]
    verdicts = [holds(*pair) for pair in means]
    higher_is_better = holds(2, 1)

    def lead(index: int) -> tuple[bool, float]:
        ours, theirs = means[index]
        return verdicts[index], (ours - theirs) / (abs(theirs) or 1) * (1 if higher_is_better else -1)

    worst = min(range(len(measured)), key=lead)
    (ours, theirs), pairing = means[worst], measured[worst]
    difference = estimate([one - other for one, other in zip(pairing.ours, pairing.theirs, strict=True)])
    text = (
        f"met in {sum(verdicts)} of {len(settings)} settings; at worst ({pairing.setting})"
        f" {figure(ours)} against {figure(theirs)}, a difference of {difference}"
    )
    return Target(claim, text, None if all(verdicts) and len(measured) < len(settings) else all(verdicts))


def faster(claim: str, found: Iterator[Pairing], times: float) -> Target:
    """The claim is that our CPU time per request, over all settings, is at most 1/``times`` of theirs."""
    measured = [pairing for pairing in found if pairing.ours]
    ours = [value for pairing in measured for value in pairing.ours]
    theirs = [value for pairing in measured for value in pairing.theirs]
    if not sum(ours):
        return Target(claim, "no runs to compare", None)
    ratio = sum(theirs) / sum(ours)
    text = f"1/{figure(ratio, 3)}: {figure(fmean(ours), 3)} against {figure(fmean(theirs), 3)} ms per request"
    return Target(claim, text, ratio >= times)
