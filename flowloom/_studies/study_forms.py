"""The fields of a study file, and what each may hold."""

from typing import Annotated, Any, Self

from pydantic import AfterValidator, Field, model_validator

from flowloom._studies.charts import WORDING
from flowloom._studies.settings import Positive, Range, Seeds, Several, Share, Size
from topologies.errors import unknown
from topologies.forms import Amount, Count, Form, Name, readable_up_to

FORMAT_VERSION = 1

# The other figures come only from a built-in study's own probe.
_PLOTTABLE = list(WORDING)


def _plottable(name: str) -> str:
    if name not in _PLOTTABLE:
        raise ValueError(unknown("figure", name, _PLOTTABLE))
    return name


class WorkloadForm(Form):
    requests: Size | None = None
    rate: Positive | None = None
    mean_lifetime: Positive | None = None
    horizon: Positive | None = None
    flows: Range[Size] = (1, 1)
    bandwidth_mbps: Range[Amount] = (1, 10)
    multicast_share: Share = 0
    destinations: Range[Annotated[Size, Field(ge=2)]] = (2, 4)
    delay_factor: Range[Annotated[Amount, Field(ge=1)]] | None = None
    qos_share: Share = 1

    @model_validator(mode="after")
    def _is_of_one_kind(self) -> Self:
        timing = [value is not None for value in (self.rate, self.mean_lifetime, self.horizon)]
        if any(timing) if self.requests else not all(timing):
            raise ValueError("give either requests, or all of rate, mean_lifetime and horizon")
        return self

    @property
    def expected_requests(self) -> float:
        return self.requests or (self.rate or 0) * (self.horizon or 0)


class _SolverForm(Form):
    name: Name
    label: Name | None = None
    parameters: dict[Name, Any] = {}

    @model_validator(mode="before")
    @classmethod
    def _from_name(cls, data: Any) -> Any:
        return {"name": data} if isinstance(data, str) else data


class Version(Form, extra="ignore"):
    """Read first, since a later format may have fields that this one would call mistakes."""

    version: Annotated[Count, Field(ge=1), readable_up_to(FORMAT_VERSION)] = FORMAT_VERSION

    @classmethod
    def _is_mistake(cls, name: str, valid: list[str]) -> bool:
        return False


class StudyForm(Form):
    version: Count = FORMAT_VERSION
    title: Name | None = None
    description: Annotated[str, Field(max_length=10_000)] = ""
    network: Annotated[str, Field(min_length=1, max_length=4096, pattern=r"^[^\x00]*$")]
    seeds: Seeds = 10
    workload: dict[Name, Any]
    solvers: Several[_SolverForm]
    sweep: Annotated[dict[Name, Several[Any]], Field(max_length=2)] = {}
    plots: Several[Annotated[Name, AfterValidator(_plottable)]] = ("accepted_pct", "hops", "cpu_ms")
