"""A live request as users post it, and what they get back. See docs/api.md."""

from enum import StrEnum
from ipaddress import IPv4Address
from typing import Any, Self

from pydantic import BaseModel, Field, field_validator, model_validator

from controller.packets.frames import is_routed_group
from controller.routing.match_form import MatchForm
from solvers.placement import Placement
from solvers.request_files.forms import FlowForm
from solvers.results import ResultReport
from topologies.forms import Form, Name

MAX_FLOWS = 256


class LiveFlowForm(FlowForm):
    """One-way traffic between hosts, each named by its IPv4 address or by the id of its node."""

    match: MatchForm = MatchForm()
    group: str | None = Field(None, description="The multicast address. One is chosen if it is needed.")
    protect: bool = Field(False, description="Book a backup path, which the switches take on their own.")

    @model_validator(mode="after")
    def _only_unicast_is_protected(self) -> Self:
        if self.protect and len(self.destinations) > 1:
            raise ValueError("only a flow with one destination can be protected")
        return self

    @field_validator("group")
    @classmethod
    def _is_a_group(cls, group: str | None) -> str | None:
        if group is not None and not (as_address(group) and is_routed_group(group)):
            raise ValueError(
                f"should be a multicast address from 224.0.1.0 to 239.255.255.255, not {group!r}"
            )
        return group


class ReservationForm(Form):
    """Flows that are reserved together or not at all."""

    id: Name | None = Field(None, description="Chosen by the controller if absent.")
    flows: list[LiveFlowForm] = Field(min_length=1, max_length=MAX_FLOWS)
    solver: Name | None = Field(None, description="In place of the configured solver.")
    parameters: dict[str, Any] | None = Field(None, description="For the solver.")


class ReservationState(StrEnum):
    PLACING = "placing"
    ACTIVE = "active"
    DEGRADED = "degraded"  # It has lost a link, and runs on what is left of its protection.
    BROKEN = "broken"  # It holds nothing, and waits until it fits again.
    REJECTED = "rejected"


class ReservationReport(ResultReport):
    """`flows` repeats the request, with any group that was chosen. Unless it is active, it has a `reason`."""

    state: ReservationState
    flows: list[LiveFlowForm]


class LastRoute(BaseModel):
    """Where a reservation ran, so that a restarted controller can take over its rules. Only a hint."""

    addresses: list[str] = []
    generation: int = 0
    placement: Placement | None = None


def as_address(text: str) -> str | None:
    try:
        return str(IPv4Address(text))
    except ValueError:
        return None
