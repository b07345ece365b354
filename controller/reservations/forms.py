"""A live request as users post it, and what they get back. See docs/reference/api.md."""

from datetime import datetime
from enum import StrEnum
from functools import lru_cache
from ipaddress import ip_address
from typing import Annotated, Any, Self

from pydantic import BaseModel, BeforeValidator, Field, field_validator, model_validator

from controller.network.host_sets import as_network
from controller.packets.addresses import address_text, is_routed_group
from controller.routing.match_form import MatchForm, VlanId
from solvers.request_files.forms import AvoidingFlowForm
from solvers.request_files.times import LeasedForm
from solvers.results import ResultReport
from topologies.errors import InputError
from topologies.forms import Amount, Count, Name

MAX_FLOWS = MAX_PATH = 256
MAX_NAMES = 4096  # In one list of a flow, and in all lists of a request together.
MAX_PARAMETERS = 64

_ENDS = {"ends_at", "duration_s"}
_LISTS_OF_NAMES = "destinations", "avoid_links", "avoid_nodes", "path"

# A factory is many times as quick as a copy of a default, but the schema does not show it.
_Avoided = Annotated[
    list[Name], Field(max_length=MAX_NAMES, fail_fast=True, json_schema_extra={"default": []})
]
_Priority = Annotated[Count, Field(le=0xFFFF, description="The higher is repaired first.")]
_Preempt = Annotated[bool, Field(description="Displace reservations of lower priority, if it must.")]


class LiveFlowForm(AvoidingFlowForm):
    """One-way traffic between hosts, each named by its IP address, its name, or the id of its node.

    The source, or a single destination, may also be all the hosts of a node, as `a/*`, or a prefix.
    """

    destinations: list[Name] = Field(min_length=1, max_length=MAX_NAMES, fail_fast=True)
    avoid_links: _Avoided = Field(default_factory=list)
    avoid_nodes: _Avoided = Field(default_factory=list)
    match: MatchForm = MatchForm()
    group: str | None = Field(None, description="The multicast address. One is chosen if it is needed.")
    vlan: VlanId | None = Field(
        None, description="The source's VLAN, or 0 for none. Needed if several have its address."
    )
    protect: bool = Field(False, description="Book a backup path, which the switches take on their own.")
    path: list[Name] | None = Field(
        None,
        min_length=1,
        max_length=MAX_PATH,
        description="The nodes that it must follow, both ends included. Nothing moves it off them.",
    )
    two_way: bool = Field(False, description="Reserve the same for the way back, as a second flow.")
    packet_bytes: Annotated[Count, Field(ge=1, le=65_507)] | None = Field(
        None,
        description="The payload of a typical packet, so that headers and fragments are covered at once.",
    )
    max_mbps: Amount | None = Field(
        None, description="A ceiling, up to which it may borrow bandwidth that is neither booked nor used."
    )

    @model_validator(mode="after")
    def _can_borrow(self) -> Self:
        if self.max_mbps is not None and not self.bandwidth_mbps:
            raise ValueError(
                "max_mbps needs a bandwidth_mbps above 0, since nothing limits a flow without one"
            )
        if self.max_mbps is not None and self.max_mbps < self.bandwidth_mbps:
            raise ValueError(
                f"max_mbps is {self.max_mbps:g}, below the bandwidth_mbps of {self.bandwidth_mbps:g}"
            )
        return self

    @model_validator(mode="after")
    def _can_be_carried(self) -> Self:
        if self.protect and len(self.destinations) > 1:
            raise ValueError("only a flow with one destination can be protected")
        if self.path and len(self.destinations) > 1:
            raise ValueError("only a flow with one destination can have a path")
        if self.path and len(set(self.path)) < len(self.path):
            raise ValueError("its path passes a node twice")
        if self.path and (avoided := set(self.avoid_nodes).intersection(self.path)):
            raise ValueError(f"its path passes {min(avoided)!r}, a node that the flow avoids")
        if self.two_way and (self.group or len(self.destinations) > 1):
            raise ValueError("a multicast flow cannot be two-way")
        names = self.source, *self.destinations, self.group or ""
        if ":" in "".join(names) and len({":" in name for name in filter(_is_addresses, names)}) > 1:
            raise ValueError("a flow's addresses must all be IPv4, or all IPv6")
        return self

    @property
    def is_ipv6(self) -> bool:
        names = self.source, *self.destinations, self.group or ""
        return any(":" in name and _is_addresses(name) for name in names)

    def path_between(self, source: str, target: str) -> list[str]:
        """Return the part of its path from one node to another, if it has one. A router divides a path."""
        path = self.path or []
        return path[path.index(source) : path.index(target) + 1] if {source, target} <= {*path} else []

    def one_way_flows(self) -> list[Self]:
        if not self.two_way:
            return [self]
        there = self.model_copy(update={"two_way": False})
        match = self.match.model_copy(
            update={"src_port": self.match.dst_port, "dst_port": self.match.src_port}
        )
        back = {"source": self.destinations[0], "destinations": [self.source], "match": match}
        return [there, there.model_copy(update=back | {"path": self.path and self.path[::-1]})]

    @field_validator("group")
    @classmethod
    def _is_a_group(cls, group: str | None) -> str | None:
        if group is not None and not (as_address(group) and is_routed_group(group)):
            raise ValueError(
                "should be a multicast address from 224.0.1.0 to 239.255.255.255, or like ff15::1, "
                f"not {group!r}"
            )
        return group and as_address(group)


def _has_few_names(flows: object) -> object:
    """They are counted before they are read, which takes far longer."""
    lists = (
        flow.get(field)
        for flow in (flows[:MAX_FLOWS] if isinstance(flows, list) else ())
        if isinstance(flow, dict)
        for field in _LISTS_OF_NAMES
    )
    if sum(len(names) for names in lists if isinstance(names, list)) > MAX_NAMES:
        raise ValueError(f"name more than the limit of {MAX_NAMES:,} destinations, nodes and links in all")
    return flows


_Flows = Annotated[
    list[LiveFlowForm],
    Field(min_length=1, max_length=MAX_FLOWS, fail_fast=True),
    BeforeValidator(_has_few_names),
]


class ReservationForm(LeasedForm):
    """Flows that are reserved together or not at all."""

    id: Name | None = Field(None, description="Chosen by the controller if absent.")
    flows: _Flows
    solver: Name | None = Field(None, description="In place of the configured solver.")
    parameters: dict[str, Any] | None = Field(None, max_length=MAX_PARAMETERS, description="For the solver.")
    priority: _Priority = 0
    preempt: _Preempt = False

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        self.check_solver()
        return self

    def check_solver(self) -> None:
        if (self.solver or self.parameters) and any(flow.path for flow in self.flows):
            raise InputError("a flow's path excludes solver and parameters")


class ChangeForm(LeasedForm):
    """What is left out stays. `flows` replaces all flows. `ends_at` and `duration_s` each replace the end.

    Null lifts the end. Once the reservation has started, `duration_s` counts from now, and `starts_at` stays.
    """

    id: Name | None = Field(None, description="If given, the reservation's own.")
    flows: _Flows | None = None
    priority: _Priority = 0
    preempt: _Preempt = False

    @model_validator(mode="after")
    def _changes_something(self) -> Self:
        if not self._given:
            raise ValueError("give flows, priority, preempt, starts_at, ends_at or duration_s")
        return self

    def applied_to(self, form: ReservationForm) -> ReservationForm:
        """Raises InputError."""
        given = self._given | (_ENDS if self.moves_the_end else set())
        changed = form.model_copy(update={name: getattr(self, name) for name in given})
        changed.check_solver()
        return changed

    @property
    def moves_the_end(self) -> bool:
        return not _ENDS.isdisjoint(self.model_fields_set)

    @property
    def _given(self) -> set[str]:
        return self.model_fields_set - ({"id"} if self.flows else {"id", "flows"})


class ReservationState(StrEnum):
    PLACING = "placing"
    SCHEDULED = "scheduled"  # It is booked, and has yet to start.
    ACTIVE = "active"
    DEGRADED = "degraded"  # It carries traffic, but with less than was asked for.
    BROKEN = "broken"  # It holds nothing, and waits until it fits again.
    REJECTED = "rejected"


class TrafficReport(BaseModel):
    """What the switches have counted for one flow, in whole frames, since this controller took it on."""

    offered_packets: int
    offered_bytes: int
    policed_packets: int = Field(description="Dropped at the ingress, for exceeding the rate.")
    policed_bytes: int
    delivered_packets: int = Field(
        description="Sent out to the destination; of several, to the worst served."
    )
    delivered_bytes: int
    borrowed_mbps: float | None = Field(
        default=None,
        description="What a flow with `max_mbps` may send at present, beyond its `bandwidth_mbps`.",
    )


class ReservationReport(ResultReport):
    """`flows` repeats the request, with any group that was chosen. A `reason` says what is wrong."""

    state: ReservationState
    flows: list[LiveFlowForm]
    traffic: list[TrafficReport] | None = Field(None, description="One for each flow.")
    notes: list[str] | None = None
    priority: int = 0
    preempt: bool = False
    starts_at: datetime | None = None
    ends_at: datetime | None = Field(None, description="Also where the request gave a duration.")
    expires_at: datetime | None = Field(None, description="The same as `ends_at`.")
    at_risk: bool | None = Field(None, description="As things stand, it will not get all of its time.")
    preempted: list[str] | None = Field(None, description="The reservations that last gave way to it.")
    preempted_by: str | None = Field(None, description="Until it is active again.")


def _is_addresses(name: str) -> bool:
    """Whether it is one address, or a prefix."""
    return bool(as_network(name) if "/" in name else as_address(name))


@lru_cache(2**14)
def as_address(text: str) -> str | None:
    if not (":" in text or text[:1].isdigit()):
        return None
    try:
        return address_text(ip_address(text).packed)
    except ValueError:
        return None
