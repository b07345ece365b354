"""Pair routes as users send them, and as they get them back. See docs/tasks/engineering.md."""

from enum import StrEnum

from pydantic import BaseModel, Field

from solvers.pair_routes import PairRouteForm, PathForm
from topologies.forms import Form

MAX_ROUTES, MAX_PATHS = 10_000, 16
MAX_VALUES = 60_000  # In one body. That is four paths for every pair of about 30 switches.


class RouteOwner(StrEnum):
    USER = "user"
    ENGINEERING = "engineering"


class RouteState(StrEnum):
    INSTALLING = "installing"
    ACTIVE = "active"
    DEGRADED = "degraded"  # Its traffic takes only some of its paths.
    BROKEN = "broken"  # Its traffic goes as if it had no route.


class UserRouteForm(PairRouteForm):
    """`owner`, `state` and `reason` are ignored, so that a route can be sent back as it was listed."""

    paths: list[PathForm] = Field(min_length=1, max_length=MAX_PATHS)
    owner: str | None = None
    state: str | None = None
    reason: str | None = None


class UserRoutesForm(Form):
    """All of the user's pair routes. Those that it leaves out are withdrawn."""

    routes: list[UserRouteForm] = Field(max_length=MAX_ROUTES, fail_fast=True)


class PathReport(BaseModel):
    nodes: list[str]
    links: list[str]
    weight: float


class RouteReport(BaseModel):
    source: str
    destination: str
    paths: list[PathReport]
    owner: RouteOwner
    state: RouteState
    reason: str | None = Field(None, description="Why it is `degraded` or `broken`.")


class RoutesReport(BaseModel):
    routes: list[RouteReport]
