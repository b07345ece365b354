"""A trace as users ask for it, and what they get back. See docs/reference/api.md."""

from collections.abc import Sequence
from typing import Annotated, Self

from pydantic import BaseModel, Field, model_validator

from controller.reservations.forms import as_address
from controller.routing.match_form import MatchForm, VlanId
from topologies.forms import Count, Name


class TraceForm(MatchForm):
    """Without a protocol the packet is a ping. A port that is left out is 49152."""

    source: Name = Field(description="A host's address or name, or its node's id.")
    destination: Name = Field(description="The same, or a multicast group.")
    vlan: VlanId | None = None
    dscp: Annotated[Count, Field(le=63)] = 0

    @model_validator(mode="after")
    def _is_of_one_family(self) -> Self:
        if len({":" in address for address in self._addresses}) > 1:
            raise ValueError("the addresses must both be IPv4, or both IPv6")
        return self

    @property
    def destinations(self) -> list[str]:
        return [self.destination]

    @property
    def is_ipv6(self) -> bool:
        return any(":" in address for address in self._addresses)

    @property
    def _addresses(self) -> list[str]:
        return list(filter(None, map(as_address, (self.source, self.destination))))


class GroupReport(BaseModel):
    id: int
    type: str
    buckets: list[str]


class CountedGroupReport(GroupReport):
    bucket_bytes: Sequence[int] | None = Field(description="What each bucket has taken, if the switch says.")


class MeterReport(BaseModel):
    id: int
    rate: str | None = Field(description="Absent if it does more than drop.")
    dropped_packets: int


class RuleReport(BaseModel):
    table: int
    priority: int
    cookie: str
    match: str
    actions: str
    packets: int
    bytes: int = 0
    age_s: int = 0
    idle_timeout_s: int = Field(0, description="It goes after so long without a packet. 0 means never.")
    hard_timeout_s: int = Field(0, description="It goes at this age. 0 means never.")
    owner: str = Field(description="The reservation or flow that it is for, or `another app`.")
    groups: list[GroupReport] | None = None
    meter: MeterReport | None = None


class HopReport(BaseModel):
    """The packet's passage through one switch."""

    node: str
    in_port: int
    link: str | None = Field(None, description="By which it came, unless from a host.")
    previous: str | None = Field(None, description="The node at that link's other end.")
    rules: list[RuleReport] = Field(description="One for each table.")
    out_ports: list[int] = Field(description="All by which it may leave.")
    choices: list[list[int]] | None = Field(
        default=None,
        description="Where the switch spreads connections: each takes the ports of one of these.",
    )


class TraceReport(BaseModel):
    packet: str
    delivered: bool = Field(description="For a group: to all its members.")
    outcome: str = Field(description="`delivered to ...`, or the place and cause of the drop.")
    hops: list[HopReport] = Field(default=[], description="Of all the ways that it may take.")
    notes: list[str] | None = None
