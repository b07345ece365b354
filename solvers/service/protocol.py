"""What the controller and the solver service say to each other."""

from dataclasses import dataclass, field
from typing import Annotated, Any

from pydantic import BaseModel, Field, NonNegativeInt, PositiveInt

from solvers.admission import Decision
from solvers.ledger import Resource
from solvers.registry import DEFAULT_SOLVER
from solvers.replanning import Goal, Plan
from solvers.request import Request
from topologies.forms import Form

SOLVE_PATH = "/v1/solve"
REPLAN_PATH = "/v1/replan"
METRICS_PATH = "/v1/metrics"
WARM_UP_PATH = "/v1/warm-up"
OUT_OF_STEP = 409

Amounts = list[tuple[Resource, NonNegativeInt]]


@dataclass(slots=True)
class Job:
    """A request to place.

    `replaces` is a booking that the placement will replace, and may therefore use. The flow entries of an
    `evictable` job give way to those of later ones.
    """

    request: Request
    replaces: Amounts = field(default_factory=list)
    evictable: bool = False


class SolveCall(Form):
    """Requests to place in order, each seeing what the earlier ones took.

    The caller's ledger is the truth. The service keeps a copy per `session`, which only calls change.
    """

    session: str | None = Field(default=None, description="Names the copy. Without it, nothing is kept.")
    version: int = Field(
        default=0, description="One more than in the session's last call, unless it sends `network`."
    )
    network: dict[str, Any] | None = Field(None, description="A network document; starts the copy afresh.")
    used: Amounts = Field([], description="The total use of each resource that has changed.")
    solver: str = DEFAULT_SOLVER
    parameters: dict[str, Any] = {}
    jobs: list[Job] = []
    pairs: list[tuple[str, str]] = Field(
        default=[],
        description="The source and target of best-effort flows, in short. They are placed after `jobs`.",
    )


class SolveReply(BaseModel):
    """One of `decisions` for each job, and one of `paths` for each pair.

    A plain path is given as the ids of its links. It is the caller's to find room for its flow entries.
    """

    decisions: list[Decision]
    paths: list[Annotated[list[str] | Decision, Field(union_mode="left_to_right")]] = []
    path_ms: float = Field(0.0, description="The mean time for a pair.")


class Standing(Form):
    request: Request
    usage: Amounts


class ReplanCall(Form):
    """Placed requests to move, where that serves the goal. `used` includes their usage."""

    network: dict[str, Any]
    used: Amounts
    standing: list[Standing]
    goal: Goal = Goal.CAPACITY
    max_flows: NonNegativeInt | None = None


class ReplanReply(BaseModel):
    plan: Plan


class MetricsCall(Form):
    network: dict[str, Any]


class MetricsReply(BaseModel):
    metrics: dict[str, PositiveInt] = Field(description="By link id.")


class Nothing(Form):
    pass


class ErrorReply(BaseModel):
    error: str
