"""A request as users write it. See docs/formats.md."""

import re
from collections.abc import Collection
from typing import Annotated, Self

from pydantic import Field, field_validator, model_validator

from solvers.ledger import to_bits
from solvers.request import Flow, TrafficClass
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


class RequestForm(Form):
    """Flows that are accepted together or not at all."""

    id: Name
    flows: list[FlowForm] = Field(min_length=1)


def flow_between_nodes(form: FlowForm, nodes: Collection[str], path: FieldPath = ()) -> Flow:
    """Return the flow of a form whose ends must be among ``nodes``. ``path`` is its place in a document."""
    if form.source not in nodes:
        raise FieldError(unknown("node", form.source, nodes), (*path, "source"))
    for position, node in enumerate(form.destinations):
        if node not in nodes:
            raise FieldError(unknown("node", node, nodes), (*path, "destinations", position))
    return Flow(
        form.source, tuple(form.destinations), form.bandwidth_mbps, form.max_delay_ms, form.traffic_class
    )
