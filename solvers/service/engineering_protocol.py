"""What the controller and the solver service say to each other about pair routes."""

from typing import Annotated, Any, NamedTuple, Self

from pydantic import BaseModel, Field, model_validator

from solvers.method_registry import DEFAULT_METHOD
from solvers.pair_routes import Pair, PairRouteForm
from topologies.forms import Amount, Form, Name

ENGINEER_PATH = "/v1/engineer"
_MAX_MATRICES = 10_000

_Rate = Annotated[float, Field(ge=0, le=1e9)]


class PairTraffic(NamedTuple):
    """``mbps`` has a rate for each recent matrix, the oldest first.

    Traffic that is not ``splittable`` takes just one of its paths, as two hosts' UDP does in a SELECT group.
    """

    source: str
    destination: str
    mbps: list[_Rate]
    splittable: bool = True


class FixedLoad(NamedTuple):
    """What a link carries from ``sender`` beside the pairs' traffic, such as reservations and multicast."""

    link: str
    sender: str
    mbps: _Rate


class HeavyFlow(Form):
    """A flow that may be moved on its own. Its rate is part of its pair's."""

    id: Name
    source: Name
    destination: Name
    links: list[Name] = Field(description="The path that it is on.")
    mbps: Amount
    sender: Name = Field(description="Any name for the host, the same in all of its flows.")
    receiver: Name
    is_elastic: bool = Field(default=False, description="It takes what it can get, as TCP does.")


class EngineeringCall(Form):
    network: dict[str, Any]
    metrics: dict[str, Annotated[int, Field(gt=0, le=2**62)]] | None = Field(
        default=None,
        description="Those of the standing routes, by link id. By default the service chooses them.",
    )
    traffic: list[PairTraffic] = []
    routes: list[PairRouteForm] = Field(default=[], description="Those that earlier plans have put in force.")
    fixed_routes: list[PairRouteForm] = Field(
        default=[], description="The user's. Their traffic is never moved."
    )
    fixed_loads: list[FixedLoad] = []
    flows: list[HeavyFlow] = []
    avoid: list[Name] = Field(
        default=[], description="Links that neither standing routes nor pair routes take."
    )
    threshold: Annotated[float, Field(ge=0, le=100)] = 0.7
    may_move: bool = Field(
        default=True, description="If false, `auto` only gives up routes that are not needed."
    )
    method: Name = DEFAULT_METHOD
    time_limit_s: Annotated[float, Field(gt=0, le=86400)] = 10.0

    @model_validator(mode="after")
    def _has_whole_matrices(self) -> Self:
        lengths = {len(pair.mbps) for pair in self.traffic}
        if len(lengths) > 1 or not all(0 < length <= _MAX_MATRICES for length in lengths):
            raise ValueError(
                f"traffic: every pair needs the same number of rates, from 1 to {_MAX_MATRICES:,}"
            )
        return self


class FullestLink(BaseModel):
    """``load`` is the highest that the model expects under any of the matrices, with TCP at its demand."""

    link: str
    source: str
    target: str
    load: float


class EngineeringReply(BaseModel):
    routes: list[PairRouteForm] = Field(description="All that are to be in force, beside the user's.")
    moved: list[Pair] = Field(description="The pairs whose route is new or has changed.")
    given_up: list[Pair] = Field(description="The pairs that return to the standing routes.")
    flows: dict[str, list[str]] = Field(description="The new links of each heavy flow that is to move.")
    before: FullestLink | None
    after: FullestLink | None
    solve_ms: float
