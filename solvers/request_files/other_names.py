"""Requests in JSON or YAML whose flows have the field's usual names, or stand in a plain list."""

from collections.abc import Callable
from typing import Any

from solvers.request_files.times import TIME_FIELDS
from topologies.fields import OF_FLOWS, SOURCE, Choices, Fields, Record, find_columns
from topologies.limits import MAX_FLOWS, require_within


def with_our_names(document: object, choices: Choices, note: Callable[[str], None]) -> object:
    """What it does not recognize it leaves as it is, to be named by the forms."""
    if isinstance(document, dict) and isinstance(document.get("requests"), list):
        return document | {"requests": with_our_names(document["requests"], choices, note)}
    items: list[Any] = document if isinstance(document, list) else [document]
    require_within(len(items), MAX_FLOWS, "flows")
    if not all(isinstance(item, dict) for item in items):
        return document
    if items and "flows" not in items[0] and find_columns(list(items[0]), [SOURCE], choices):
        items = [_as_request(item, f"r{count}") for count, item in enumerate(items, 1)]
    lists = (item["flows"] for item in items if isinstance(item.get("flows"), list))
    flows: list[dict[str, Any]] = [flow for members in lists for flow in members if isinstance(flow, dict)]
    flows = list({id(flow): flow for flow in flows}.values())  # YAML's aliases share one.
    found = Fields([Record(None, flow) for flow in flows], OF_FLOWS, choices, strict=True)
    for flow, values in zip(flows, found.values, strict=True):
        if isinstance(values.get("destinations"), str | int):
            values["destinations"] = [values["destinations"]]
        values |= {name: flow[name] for name in found.unread if name in flow}
        flow.clear()
        flow.update(values)
    for text in found.notes:
        note(text)
    return items if isinstance(document, list) else items[0]


def _as_request(flow: dict[str, Any], id_: str) -> dict[str, Any]:
    return {"id": id_, "flows": [flow]} | {
        name: flow.pop(name) for name in ("id", *TIME_FIELDS) if name in flow
    }
