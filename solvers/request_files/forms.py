"""A request as users write it. See docs/reference/formats.md."""

import re
from collections.abc import Collection, Iterable, Mapping
from typing import Annotated, NamedTuple, Self

from pydantic import Field, field_validator, model_validator

from solvers.calendar import ALWAYS
from solvers.ledger import to_bits
from solvers.request import Flow, Request, TimedRequest, TrafficClass
from solvers.request_files.times import LeasedForm
from topologies.errors import FieldError, FieldPath, unknown
from topologies.forms import Amount, Form, Name


class FlowForm(Form):
    """One-way traffic from a source to one or more destinations."""

    source: Name
    destinations: list[Name] = Field(min_length=1)
    bandwidth_mbps: Amount
    max_delay_ms: Amount | None = None
    traffic_class: Annotated[TrafficClass, Field(alias="class")] = TrafficClass.QOS

    @field_validator("traffic_class", mode="before")
    @classmethod
    def _ignore_case_and_spacing(cls, value: object) -> object:
        return re.sub("[ _]", "-", value.strip().casefold()) if isinstance(value, str) else value

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if self.source in self.destinations:
            raise ValueError(f"{self.source!r} is both the source and a destination")
        if len(set(self.destinations)) < len(self.destinations):
            raise ValueError("a destination is listed twice")
        if self.traffic_class is TrafficClass.QOS and to_bits(self.bandwidth_mbps) == 0:
            raise ValueError("bandwidth_mbps must be above 0, unless the class is best-effort")
        return self


class AvoidingFlowForm(FlowForm):
    """A flow that may name links and nodes to keep off."""

    avoid_links: list[Name] = []
    avoid_nodes: list[Name] = []

    @field_validator("avoid_links", "avoid_nodes", mode="before")
    @classmethod
    def _as_list(cls, value: object) -> object:
        return [] if value is None else [value] if isinstance(value, str | int) else value


class RequestForm(LeasedForm):
    """Flows that are accepted together or not at all."""

    id: Name
    flows: list[AvoidingFlowForm] = Field(min_length=1)

    def request(self, flows: Iterable[Flow], unix_time: float) -> Request:
        """Its ``flows`` are those of the form, between nodes."""
        span = self.span(unix_time)
        return Request(self.id, tuple(flows)) if span == ALWAYS else TimedRequest(self.id, tuple(flows), span)


class Names(NamedTuple):
    """What a request may name. ``switch_of`` gives the node of each node or host."""

    switch_of: Mapping[str, str]
    links: Collection[str]


def flow_between_nodes(form: AvoidingFlowForm, names: Names, path: FieldPath = ()) -> Flow:
    """Return the flow of a form that names only what is known. ``path`` is its place in a document."""
    switch_of = names.switch_of
    if form.source not in switch_of:
        raise FieldError(unknown("node", form.source, switch_of), (*path, "source"))
    for field, kind, known in (
        ("destinations", "node", switch_of),
        ("avoid_links", "link", names.links),
        ("avoid_nodes", "node", switch_of),
    ):
        for position, name in enumerate(getattr(form, field)):
            if name not in known:
                raise FieldError(unknown(kind, name, known), (*path, field, position))
    for position, node in enumerate(form.avoid_nodes):
        if switch_of[node] != node:
            raise FieldError(f"{node!r} is a host; avoid its switch", (*path, "avoid_nodes", position))
        if any(switch_of[end] == node for end in (form.source, *form.destinations)):
            raise FieldError(
                f"the flow cannot avoid {node!r}, one of its ends", (*path, "avoid_nodes", position)
            )
    return Flow(
        form.source,
        tuple(form.destinations),
        form.bandwidth_mbps,
        form.max_delay_ms,
        form.traffic_class,
        avoid_links=tuple(form.avoid_links),
        avoid_nodes=tuple(form.avoid_nodes),
    )
