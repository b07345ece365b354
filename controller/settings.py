"""The options under ``[flowloom]`` in Ryu's configuration file. See docs/reference/configuration.md."""

import logging
import re
import socket
from pathlib import Path
from typing import Annotated, Any, Literal, NamedTuple, Self
from urllib.parse import urlsplit

from pydantic import Field, field_validator, model_validator

from solvers.method_registry import DEFAULT_METHOD, method_names
from solvers.registry import DEFAULT_SOLVER, live_parameters, solver_names
from solvers.service.access import require_token
from topologies.errors import unknown
from topologies.forms import Form, Name

OFF = "off"

_Path = Annotated[str, Field(min_length=1)]
_Token = Annotated[str, Field(pattern=r"^[!-~]+$")]
_Timeout = Annotated[int, Field(ge=1, le=0xFFFF)]
_BYTE = r"(25[0-5]|2[0-4]\d|1\d\d|[1-9]?\d)"
_PIN = re.compile(
    rf"(?P<address>({_BYTE}\.){{3}}{_BYTE}|([\da-fA-F]{{2}}:){{5}}[\da-fA-F]{{2}})@(?P<node>.+):(?P<port>\d{{1,10}})"
)

_ORIGIN = re.compile(
    r"(?P<scheme>\w+)://([\w-]{1,63}(\.[\w-]{1,63})*\.?|\[[\da-fA-F]*:[\da-fA-F:]+\])(:(?P<port>\d{1,5}))?/?",
    re.ASCII,
)


class Place(NamedTuple):
    address: str
    node: str
    port: int


class Settings(Form):
    field_noun = "option"

    network: _Path | None = None
    api_host: Name = "127.0.0.1"
    api_port: Annotated[int, Field(ge=1, le=0xFFFF)] = 8080
    api_token: _Token | None = None
    api_url: str | None = None
    state_file: _Path | None = None
    etcd: tuple[str, ...] = ()
    etcd_prefix: Annotated[str, Field(pattern=r"^[!-~]*[!-.0-~]$")] = "/flowloom"
    etcd_ca: _Path | None = None
    etcd_cert: _Path | None = None
    etcd_key: _Path | None = None
    etcd_user: Name | None = None
    etcd_password: Annotated[str | None, Field(repr=False)] = None
    policy: _Path | None = None
    solver: Name = DEFAULT_SOLVER
    solver_parameters: dict[str, str] = {}
    solver_url: str | None = None
    solver_token: _Token | None = None
    solver_timeout_s: Annotated[float, Field(gt=0, le=86400)] = 60.0
    flow_solver_timeout_s: Annotated[float, Field(gt=0, le=3600)] = 2.0
    forwarding: Literal["auto", "reactive", "standing"] = "auto"
    promotions_per_s: Annotated[float, Field(ge=0, le=1e6)] = 60.0
    max_standing_rules: Annotated[int, Field(ge=0, le=10**9)] = 1_000_000
    engineering: Name = DEFAULT_METHOD
    engineering_threshold: Annotated[float, Field(ge=0, le=1)] = 0.7
    idle_timeout_max_s: _Timeout = 30
    idle_timeout_min_s: _Timeout = 2
    table_management: Literal["full", "timeouts"] = "full"
    eviction_threshold: Annotated[float, Field(gt=0, le=1)] = 0.8
    port_packet_in_limit: Annotated[int, Field(ge=10, le=10**9)] = 2000
    pinned_hosts: dict[str, list[tuple[str, int]]] = {}
    host_idle_s: Annotated[float, Field(ge=2, le=10**9)] = 60.0
    burst_ms: Annotated[float, Field(ge=1, le=10_000)] = 300.0
    priority_queue: Annotated[int, Field(ge=0, lt=2**32 - 1)] = 7
    energy: bool = False
    energy_hold_down_s: Annotated[float, Field(ge=0.5, le=86400)] = 10.0
    in_band: Place | None = None
    control_detours: bool = True
    control_mbps: Annotated[float, Field(gt=0, le=1e6)] = 1.7
    log_format: Literal["text", "json"] = "text"

    @property
    def against_standing_routes(self) -> str | None:
        """The option that does not go with them, if one is set."""
        if self.forwarding == "reactive":
            return "forwarding is reactive"
        if self.table_management == "timeouts":
            return "table_management is timeouts"
        if self.energy:
            return "in energy mode they would keep every link awake"
        return None

    @property
    def public_url(self) -> str:
        """Where others reach this controller's API."""
        host = socket.gethostname() if self.api_host in ("0.0.0.0", "::") else self.api_host
        return self.api_url or f"http://{f'[{host}]' if ':' in host else host}:{self.api_port}"

    def parameters_for(self, solver: str) -> dict[str, object]:
        ours = live_parameters(solver) | ({"energy": self.energy} if solver == DEFAULT_SOLVER else {})
        return {**ours, **(self.solver_parameters if solver == self.solver else {})}

    @field_validator("solver_parameters", mode="before")
    @classmethod
    def _split_pairs(cls, value: Any) -> Any:
        if not isinstance(value, str):
            return value
        pairs = [item.partition("=") for item in value.replace("\n", ",").split(",") if item.strip()]
        if not all(equals for _, equals, _ in pairs):
            raise ValueError("should be KEY=VALUE pairs, separated by commas")
        return {key: text for key, _, text in pairs}

    @field_validator("pinned_hosts", mode="before")
    @classmethod
    def _split_pins(cls, value: Any) -> Any:
        if not isinstance(value, str):
            return value
        pins: dict[str, list[tuple[str, int]]] = {}
        for item in filter(None, map(str.strip, value.replace("\n", ",").split(","))):
            if not (pin := _PIN.fullmatch(item)):
                raise ValueError(f"should be like 10.0.0.2@s2:1 or 00:00:00:00:00:02@s2:1, not {item!r}")
            pins.setdefault(pin["address"].lower(), []).append((pin["node"], int(pin["port"])))
        return pins

    @field_validator("in_band", mode="before")
    @classmethod
    def _split_place(cls, value: Any) -> Any:
        if not isinstance(value, str):
            return value
        if not (pin := _PIN.fullmatch(value.strip())) or ":" not in pin["address"]:
            raise ValueError(
                f"should be the controller's MAC and port, like 02:00:00:00:00:99@s1:5, not {value!r}"
            )
        return Place(pin["address"].lower(), pin["node"], int(pin["port"]))

    @field_validator("etcd", mode="before")
    @classmethod
    def _split_urls(cls, value: Any) -> Any:
        if not isinstance(value, str):
            return value
        if "@" in value:
            raise ValueError("give a user and a password as etcd_user and etcd_password, not in the URL")
        urls = value.replace(",", " ").split() or [value]
        return tuple(_origin(url, "http://127.0.0.1:2379", "http", "https") for url in urls)

    @field_validator("api_url")
    @classmethod
    def _is_an_origin(cls, url: str) -> str:
        return _origin(url, "http://192.0.2.1:8080", "http")

    @field_validator("solver_url")
    @classmethod
    def _is_http(cls, url: str) -> str:
        parts = urlsplit(url)
        if parts.scheme != "http" or not parts.hostname or parts.port == 0:
            raise ValueError(f"should look like http://127.0.0.1:8081, not {url!r}")
        return url

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if self.idle_timeout_min_s > self.idle_timeout_max_s:
            raise ValueError(
                f"idle_timeout_min_s ({self.idle_timeout_min_s}) is above idle_timeout_max_s "
                f"({self.idle_timeout_max_s})"
            )
        if self.forwarding == "standing" and (reason := self.against_standing_routes):
            raise ValueError(f"forwarding is standing, but there can be no standing routes: {reason}")
        if self.in_band and self.etcd:
            raise ValueError("in_band has paths to one controller, so it does not go with etcd")
        if bool(self.etcd_user) != bool(self.etcd_password):
            raise ValueError("etcd_user and etcd_password go together")
        if self.etcd_key and not self.etcd_cert:
            raise ValueError("etcd_key needs etcd_cert")
        if (self.etcd_ca or self.etcd_cert) and any(url.startswith("http:") for url in self.etcd):
            raise ValueError("etcd_ca and etcd_cert are for TLS, so etcd's addresses must start with https")
        require_token(self.api_host, self.api_token, "set api_token")
        # A service elsewhere may have solvers that are not installed here.
        if self.solver_url is None and self.solver not in solver_names():
            raise ValueError(unknown("solver", self.solver, solver_names()))
        if self.solver_url is None and self.engineering not in (OFF, DEFAULT_METHOD, *method_names()):
            raise ValueError(unknown("engineering method", self.engineering, [OFF, *method_names()]))
        return self


def _origin(url: str, example: str, *schemes: str) -> str:
    found = _ORIGIN.fullmatch(url)
    if not (found and found["scheme"] in schemes and 0 < int(found["port"] or 1) <= 0xFFFF):
        raise ValueError(f"should look like {example}, not {url!r}")
    return url.removesuffix("/")


def warn_of_code_page(path: Path, note: str) -> None:
    logging.getLogger("flowloom").warning("%s: %s; save it as UTF-8", path, note.partition(";")[0])
