"""The fields of nodes, hosts and ports that are read from any format with free attributes."""

from collections.abc import Callable
from typing import Any

from pydantic import TypeAdapter, ValidationError

from topologies.addresses import Dpid, Ip, Mac, Port
from topologies.fields import Meaning
from topologies.forms import describe_problems


def _flaw_as(kind: Any) -> Callable[[object], str | None]:
    adapter: TypeAdapter[object] = TypeAdapter(kind)

    def flaw(value: object) -> str | None:
        try:
            adapter.validate_python(value)
        except ValidationError as error:
            return None if value is None else describe_problems(error.errors())
        return None

    return flaw


DPID = Meaning("dpid", "dpid", flaw=_flaw_as(Dpid))
OF_NODES = (*(Meaning(name, name) for name in ("flow_table", "group_table", "cost")), DPID)
OF_HOSTS = (Meaning("ip", "ip", flaw=_flaw_as(Ip)), Meaning("mac", "mac", flaw=_flaw_as(Mac)))
PORTS = (
    Meaning("source_port", "source_port", flaw=_flaw_as(Port)),
    Meaning("target_port", "target_port", flaw=_flaw_as(Port)),
)
