"""A drain as users ask for it, and what they get back. See docs/reference/api.md."""

from datetime import datetime
from enum import StrEnum
from typing import Self

from pydantic import BaseModel, Field, model_validator

from controller.steering.forms import RouteOwner
from solvers.request_files.times import TimedForm
from solvers.results import ResultReport
from topologies.forms import Name

MAX_DRAINS = 1000


class DrainForm(TimedForm):
    """A link or a switch to take out of use."""

    link: Name | None = None
    node: Name | None = None
    force: bool = Field(False, description="Go on even if that breaks reservations.")
    dry_run: bool = False

    @model_validator(mode="after")
    def _names_one_thing(self) -> Self:
        if (self.link is None) == (self.node is None):
            raise ValueError("give either link or node")
        return self


class DrainState(StrEnum):
    PROPOSED = "proposed"  # By a dry run.
    REFUSED = "refused"
    SCHEDULED = "scheduled"
    DRAINING = "draining"
    DRAINED = "drained"


class StuckReport(BaseModel):
    id: str
    reason: str


class PairRouteReport(BaseModel):
    source: str
    destination: str
    owner: RouteOwner


class DrainReport(BaseModel):
    """What it lists of traffic is as the drain found it, and does not outlast the controller."""

    id: str | None = None
    link: str | None = None
    node: str | None = None
    state: DrainState
    starts_at: datetime | None = None
    ends_at: datetime | None = None
    moves: list[ResultReport] = Field(default=[], description="Reservations, with their new routes.")
    stuck: list[StuckReport] = Field(default=[], description="Reservations that have no other way.")
    flows: int = Field(default=0, description="Best-effort flows and trees with rules of their own on it.")
    pair_routes: list[PairRouteReport] = Field(
        default=[],
        description="Those with a path over it. Their traffic leaves that path while it is drained.",
    )
    cut_off: list[str] = Field(
        default=[],
        description="Nodes that only drained links lead to. Their best-effort traffic stays on those.",
    )
