"""The kinds of value that a study's settings take, on the command line and in a file."""

from typing import Annotated, TypeVar

from pydantic import AfterValidator, BeforeValidator, Field

from flowloom._studies.workloads import FIRST_TUNING_SEED
from topologies.forms import Amount, Count, Form


def _distinct(values: tuple[object, ...]) -> tuple[object, ...]:
    if not values:
        raise ValueError("is empty")
    if repeated := [value for position, value in enumerate(values) if value in values[:position]]:
        raise ValueError(f"{repeated[0]!r} is given twice")
    return values


def _listed(value: object) -> object:
    return value if isinstance(value, list | tuple) else [value]


def _ends(value: object) -> object:
    return value if isinstance(value, list | tuple) else (value, value)


def _rising(ends: tuple[float, float]) -> tuple[float, float]:
    if ends[0] > ends[1]:
        raise ValueError(f"the range runs backwards, from {ends[0]:g} to {ends[1]:g}")
    return ends


_Value = TypeVar("_Value")
# One value, or a list of different ones.
Several = Annotated[
    tuple[_Value, ...], Field(max_length=1000), BeforeValidator(_listed), AfterValidator(_distinct)
]
# One value, or the least and the most.
Range = Annotated[tuple[_Value, _Value], BeforeValidator(_ends), AfterValidator(_rising)]
Positive = Annotated[Amount, Field(ge=1e-6)]
Share = Annotated[Amount, Field(le=1)]
Size = Annotated[Count, Field(ge=1, le=100_000)]
Seeds = Annotated[Count, Field(ge=1, lt=FIRST_TUNING_SEED)]


class Settings(Form):
    """What the command line may change about a study."""

    field_noun = "setting"

    seeds: Seeds = 10
