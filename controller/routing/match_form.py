"""How a reservation or a rule of the policy says which packets it is for."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from controller.packets.frames import PROTOCOLS_WITH_PORTS
from topologies.forms import Count, Form

_PortNumber = Annotated[Count, Field(le=0xFFFF)]
VlanId = Annotated[Count, Field(le=4094, description="0 stands for frames without a tag.")]


class MatchForm(Form):
    """Narrows a flow to a protocol, to ports of TCP, UDP or SCTP, and to a DSCP mark."""

    ip_proto: Annotated[Count, Field(le=0xFF)] | None = None
    src_port: _PortNumber | None = None
    dst_port: _PortNumber | None = None
    dscp: Annotated[Count, Field(le=63)] | None = None

    @model_validator(mode="after")
    def _ports_need_a_protocol(self) -> Self:
        if (self.src_port, self.dst_port) != (None, None) and self.ip_proto not in PROTOCOLS_WITH_PORTS:
            raise ValueError("a port needs ip_proto 6 (TCP), 17 (UDP) or 132 (SCTP)")
        return self
