"""Flowloom's network format: NetworkX's node-link form. See docs/reference/formats.md."""

from collections.abc import Iterator, Sequence
from dataclasses import asdict
from typing import Annotated, Any

from pydantic import Field, model_validator

from topologies.addresses import Dpid, Ip, Mac, Port
from topologies.cliques import derive_cliques
from topologies.errors import FieldError, listed, unknown
from topologies.forms import Amount, Count, Form, Name, OpenForm, readable_up_to, validate
from topologies.limits import MAX_LINKS, MAX_NODES
from topologies.model import DEFAULT_CAPACITY_MBPS, DEFAULT_DELAY_MS, Host, Link, LinkNamer, Network, Node

FORMAT_VERSION = 1


_Percent = Annotated[Amount, Field(le=100)]


class _HostForm(Form):
    id: Name
    ip: Ip | None = None
    mac: Mac | None = None
    port: Port | None = None
    capacity_mbps: Amount | None = None
    delay_ms: Amount = 0.0
    loss_percent: _Percent = 0.0


class _GrowingForm(OpenForm):
    """A field that a file could always hold as its own must not become a mistake when ours grow."""

    @classmethod
    def _is_mistake(cls, name: str, absent: list[str]) -> bool:
        later = ("dpid", "hosts", "loss_percent", "source_port", "target_port", "delay_error_ms")
        return super()._is_mistake(name, [field for field in absent if field not in later])


class _NodeForm(_GrowingForm):
    id: Name
    flow_table: Count | None = None
    group_table: Count | None = None
    cost: Amount = 0.0
    pos: tuple[float, float] | None = None
    dpid: Dpid | None = None
    hosts: list[_HostForm] | None = None


class _LinkForm(_GrowingForm):
    id: Name | None = None
    source: Name
    target: Name
    capacity_mbps: Amount | None = None
    delay_ms: Amount | None = None
    cost: Amount = 1.0
    channel: Name | None = None
    loss_percent: _Percent = 0.0
    source_port: Port | None = None
    target_port: Port | None = None
    key: Any = None  # NetworkX numbers parallel links with it.


class _ChannelForm(Form):
    capacity_mbps: Amount


class _NetworkForm(_GrowingForm):
    synonyms = ("edges",)

    version: Annotated[Count, readable_up_to(FORMAT_VERSION)] = FORMAT_VERSION
    name: Name | None = None
    directed: bool = False
    nodes: list[_NodeForm] = Field(min_length=1, max_length=MAX_NODES)
    links: list[_LinkForm] = Field([], max_length=MAX_LINKS)
    channels: dict[Name, _ChannelForm] = {}
    cliques: list[list[Name]] | None = None
    controllers: list[Name] = []
    delay_error_ms: Amount = 0.0
    graph: Any = None  # NetworkX writes these two.
    multigraph: Any = None

    @model_validator(mode="before")
    @classmethod
    def _read_edges_as_links(cls, data: Any) -> Any:
        if not isinstance(data, dict) or "edges" not in data:
            return data
        if "links" in data:
            raise ValueError("has both 'links' and 'edges'; keep one")
        return {"links" if key == "edges" else key: value for key, value in data.items()}


def from_node_link(data: object, name: str = "network") -> Network:
    """Validate a node-link document. ``name`` serves where the document has none."""
    form = validate(_NetworkForm, data)
    nodes = tuple(map(_node, form.nodes))
    _require_unique("node", [node.id for node in nodes])
    _require_distinct_dpids_and_hosts(nodes)
    _require_known_nodes(form)
    channels = {channel: value.capacity_mbps for channel, value in form.channels.items()}
    for position, link in enumerate(form.links):
        if link.channel is not None and link.channel not in channels:
            if form.channels:
                cause = unknown("channel", link.channel, channels)
                raise FieldError(f"link {link.source}-{link.target}: {cause}", ("links", position, "channel"))
            channels[link.channel] = _or_default(link.capacity_mbps, DEFAULT_CAPACITY_MBPS)
    links = tuple(_links(form, channels))
    return Network(
        name=form.name or name,
        nodes=nodes,
        links=links,
        directed=form.directed,
        channels=channels,
        cliques=derive_cliques(links) if form.cliques is None else _given_cliques(form.cliques, links),
        controllers=tuple(form.controllers),
        notes=tuple(_notes(form)),
        delay_error_ms=form.delay_error_ms,
    )


def to_node_link(network: Network) -> dict[str, Any]:
    """Return the document that ``from_node_link`` reads back as ``network``."""
    return {
        "version": FORMAT_VERSION,
        "name": network.name,
        "directed": network.directed,
        "multigraph": True,
        "nodes": [
            _given(
                id=n.id,
                flow_table=n.flow_table,
                group_table=n.group_table,
                cost=n.cost,
                pos=n.position,
                dpid=n.dpid,
                hosts=None if n.hosts is None else [_given(**asdict(host)) for host in n.hosts],
            )
            for n in network.nodes
        ],
        "links": [
            _given(
                id=link.id,
                source=link.source,
                target=link.target,
                capacity_mbps=link.capacity_mbps,
                delay_ms=link.delay_ms,
                cost=link.cost,
                channel=link.channel,
                loss_percent=link.loss_percent or None,
                source_port=link.source_port,
                target_port=link.target_port,
            )
            for link in network.links
        ],
        "channels": {channel: {"capacity_mbps": mbps} for channel, mbps in network.channels.items()},
        "cliques": [list(clique) for clique in network.cliques],
        "controllers": list(network.controllers),
        **_given(delay_error_ms=network.delay_error_ms or None),
    }


def _given(**fields: object) -> dict[str, object]:
    return {name: value for name, value in fields.items() if value is not None}


def _or_default(value: float | None, default: float) -> float:
    return default if value is None else value


def _require_unique(what: str, ids: Sequence[str | None]) -> None:
    seen: set[str] = set()
    for position, name in enumerate(ids):
        if name in seen:
            raise FieldError(f"{ids.count(name)} {what}s have the id {name!r}", (f"{what}s", position))
        if name is not None:
            seen.add(name)


def _node(form: _NodeForm) -> Node:
    hosts = None if form.hosts is None else tuple(Host(**host.model_dump()) for host in form.hosts)
    return Node(form.id, form.flow_table, form.group_table, form.cost, form.pos, form.dpid, hosts)


def _require_distinct_dpids_and_hosts(nodes: Sequence[Node]) -> None:
    owners: dict[int, Node] = {}
    hosts: set[str] = set()
    for position, node in enumerate(nodes):
        dpid = position + 1 if node.dpid is None else node.dpid
        if (first := owners.setdefault(dpid, node)) is not node:
            hint = (
                "; a node without dpid has its place in the list" if None in (first.dpid, node.dpid) else ""
            )
            cause = f"nodes {first.id!r} and {node.id!r} both have the datapath id {dpid}{hint}"
            raise FieldError(cause, ("nodes", position))
        for host in node.hosts or ():
            if host.id in hosts:
                raise FieldError(f"two hosts have the id {host.id!r}", ("nodes", position, "hosts"))
            hosts.add(host.id)


def _require_known_nodes(form: _NetworkForm) -> None:
    ids = {node.id for node in form.nodes}
    for position, link in enumerate(form.links):
        for end, node in (("source", link.source), ("target", link.target)):
            if node not in ids:
                raise FieldError(f"links[{position}]: {unknown('node', node, ids)}", ("links", position, end))
    for position, node in enumerate(form.controllers):
        if node not in ids:
            raise FieldError(f"controllers: {unknown('node', node, ids)}", ("controllers", position))


def _links(form: _NetworkForm, channels: dict[str, float]) -> Iterator[Link]:
    _require_unique("link", [link.id for link in form.links])
    namer = LinkNamer(link.id for link in form.links if link.id is not None)
    for link in form.links:
        if link.source != link.target:
            wired_mbps = _or_default(link.capacity_mbps, DEFAULT_CAPACITY_MBPS)
            yield Link(
                id=link.id or namer.name(link.source, link.target),
                source=link.source,
                target=link.target,
                capacity_mbps=wired_mbps if link.channel is None else channels[link.channel],
                delay_ms=_or_default(link.delay_ms, DEFAULT_DELAY_MS),
                cost=link.cost,
                channel=link.channel,
                loss_percent=link.loss_percent,
                source_port=link.source_port,
                target_port=link.target_port,
            )


def _given_cliques(cliques: list[list[str]], links: tuple[Link, ...]) -> tuple[tuple[str, ...], ...]:
    channel_of = {link.id: link.channel for link in links if link.channel is not None}
    for position, clique in enumerate(cliques):
        for link_id in clique:
            if link_id not in channel_of:
                cause = unknown("wireless link", link_id, channel_of)
                raise FieldError(f"cliques[{position}]: {cause}", ("cliques", position))
        if len({channel_of[link_id] for link_id in clique}) != 1:
            cause = "needs one or more links, all on one channel"
            raise FieldError(f"cliques[{position}]: {cause}", ("cliques", position))
    listed = {link_id for clique in cliques for link_id in clique}
    alone = [(link_id,) for link_id in channel_of if link_id not in listed]
    return (*(tuple(dict.fromkeys(clique)) for clique in cliques), *alone)


def _notes(form: _NetworkForm) -> Iterator[str]:
    links = [link for link in form.links if link.source != link.target]
    if loops := len(form.links) - len(links):
        yield f"self-loops dropped: {loops}"
    if count := sum(link.capacity_mbps is None and link.channel not in form.channels for link in links):
        yield f"capacity defaults to {DEFAULT_CAPACITY_MBPS:g} Mbit/s on {count} of {len(links)} links"
    if count := sum(link.delay_ms is None for link in links):
        yield f"delay defaults to {DEFAULT_DELAY_MS:g} ms on {count} of {len(links)} links"
    parts: list[OpenForm] = [form, *form.nodes, *form.links]
    if ignored := sorted({name for part in parts for name in part.model_extra or ()}):
        advice = "; --field maps a link's, as in --field delay=NAME:ms" * any(k.model_extra for k in links)
        yield f"fields ignored: {listed(ignored)}{advice}"
