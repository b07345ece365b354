"""A request as users write it. See docs/formats.md."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from solvers.ledger import to_bits
from solvers.request import TrafficClass
from topologies.forms import Amount, Form, Name


class FlowForm(Form):
    """One-way traffic from a source to one or more destinations."""

    source: Name
    destinations: list[Name] = Field(min_length=1)
    bandwidth_mbps: Amount
    max_delay_ms: Amount | None = None
    traffic_class: Annotated[TrafficClass, Field(alias="class")] = TrafficClass.QOS

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if self.source in self.destinations:
            raise ValueError(f"{self.source!r} is both the source and a destination")
        if len(set(self.destinations)) < len(self.destinations):
            raise ValueError("a destination is listed twice")
        if self.traffic_class is TrafficClass.QOS and to_bits(self.bandwidth_mbps) == 0:
            raise ValueError("bandwidth_mbps must be above 0, unless the class is best-effort")
        return self
