"""Lists what programs may rely on, one fact to a line, for whichever Flowloom is installed.

A fact reads `SUBJECT: what holds`. Later code may add facts, except that it may not require more of a subject
that was released. Released code runs this module too, so it imports only what has not moved since.
"""

import dataclasses
import enum
import inspect
import json
import typing

import typer.main
from fastapi.testclient import TestClient
from prometheus_client.parser import text_string_to_metric_families
from pydantic import TypeAdapter

import flowloom
from controller.settings import Settings
from flowloom.cli import app
from solvers.registry import solver_class
from solvers.service.routes import create_app

REQUIRES = ": requires "

# What docs/reference/python.md gives a class beside the arguments that it is made from.
_MEMBERS = {
    "Ledger": "network copy book release shortage",
    "Network": "node link arcs arcs_from arcs_to",
    "Solution": "accepted rejected active_links highest_load least_possible_load loads failures to_dict",
    "Solver": "supports warm_up place plan",
    "Lab": (
        "network hosts switches address notes url run spawn reserve reservations release stream cut_link "
        "silence_link fail_switch kill_controller roam play_trace places move set_loss wait_until_whole "
        "wait_for counters log api __enter__ emulates_delay controller_node settle transfer bulk_transfer "
        "stop_controller freeze_controller kill_solver_service flow_entries group_entries sleeping_links "
        "capture airtime_meter"
    ),
    "Demand": "group",
    "Stream": "start pause send sent close finish delivery packets burst sent_at",
    "BulkTransfer": "measure_mbps __enter__",
    "Capture": "read __enter__",
    "AirtimeMeter": "clique_loads_mbps __enter__",
    "Delivery": "loss",
    "Fault": "repair __enter__",
    "Movement": "stop __enter__",
}
_RESULT = "id accepted solve_ms routes control_paths gap reason"
_FLOW = {"source": "a", "destinations": ["b"], "bandwidth_mbps": 1}
_CALLS = [
    ("POST", "/v1/requests", {"id": "brief", "flows": [_FLOW | {"match": {"ip_proto": 6, "dst_port": 80}}]}),
    ("GET", "/v1/requests/brief", None),
    ("PATCH", "/v1/requests/brief", {"priority": 1, "duration_s": 600}),
    ("POST", "/v1/trace", {"source": "a", "destination": "b", "ip_proto": 6, "dst_port": 80}),
    ("DELETE", "/v1/requests/brief", None),
    ("GET", "/v1/requests/brief", None),
    ("POST", "/v1/requests", {"flows": [_FLOW | {"bandwidth_mbps": 9000}]}),
    ("POST", "/v1/requests", {"flows": []}),
    ("POST", "/v1/replan", {"dry_run": True}),
    ("POST", "/v1/drains", {"link": "ab", "dry_run": True}),
    *(("GET", f"/v1/{name}", None) for name in ("requests", "topology", "switches", "events", "drains")),
    ("GET", "/healthz", None),
]


def breaks(released, today):
    """Return what a program that was written against the `released` facts would trip over."""
    subjects = {fact.partition(": ")[0] for fact in released}
    gone = [f"gone: {fact}" for fact in set(released) - set(today) if REQUIRES not in fact]
    demands = [fact for fact in set(today) - set(released) if REQUIRES in fact]
    return sorted(gone + [f"new: {fact}" for fact in demands if fact.partition(": ")[0] in subjects])


def python_names():
    network = flowloom.load_network({"nodes": [{"id": "a"}, {"id": "b"}], "links": [_link("a", "b")]})
    solution = flowloom.solve(network, [{"id": "r", "flows": [_FLOW]}])
    samples = {"Network": network, "Ledger": flowloom.Ledger(network), "Solution": solution}
    for name in flowloom.__all__:
        exported = getattr(flowloom, name)
        if isinstance(exported, type):
            yield from class_facts(name, exported)
            yield from member_facts(name, samples.get(name, exported), _MEMBERS.get(name, ""))
        else:
            yield from signature_facts(name, exported)
    result = solution.results[0]
    yield from member_facts("Solution.results[]", result, _RESULT)
    yield from member_facts("Solution.results[].routes[]", result.routes[0], "hops backup delay_ms cost")


def _link(source, target):
    return {"id": source + target, "source": source, "target": target}


def class_facts(subject, cls):
    yield from (f"{subject}: is a {base.__name__}" for base in cls.__mro__ if base.__module__ == "builtins")
    if issubclass(cls, enum.Enum):
        yield from (f"{subject}: has {member.name} = {member.value!r}" for member in cls)
    elif not issubclass(cls, Exception):
        yield from signature_facts(subject, cls)
        fields = [f.name for f in dataclasses.fields(cls) if f.init] if dataclasses.is_dataclass(cls) else []
        yield from (f"{subject}: has {name}" for name in getattr(cls, "_fields", fields))
        yield from (f"{subject}{REQUIRES}a method {name}" for name in getattr(cls, "__abstractmethods__", ()))


def member_facts(subject, sample, names):
    for name in names.split():
        if hasattr(sample, name):
            is_method = inspect.isroutine(member := getattr(sample, name))
            yield from (
                signature_facts(f"{subject}.{name}", member) if is_method else [f"{subject}: has {name}"]
            )


def signature_facts(subject, function):
    yield f"{subject}: can be called"
    for position, (name, parameter) in enumerate(inspect.signature(function).parameters.items()):
        if parameter.kind in (parameter.POSITIONAL_ONLY, parameter.POSITIONAL_OR_KEYWORD):
            yield f"{subject}: takes {name} at position {position}"
        if parameter.kind in (parameter.POSITIONAL_OR_KEYWORD, parameter.KEYWORD_ONLY):
            yield f"{subject}: takes {name} by name"
        if parameter.default is not parameter.empty:
            yield f"{subject}: {name} defaults to {parameter.default!r}"
        elif parameter.kind not in (parameter.VAR_POSITIONAL, parameter.VAR_KEYWORD):
            yield f"{subject}{REQUIRES}{name}"


def commands(application=app):
    return _command_facts("flowloom", typer.main.get_command(application))


def _command_facts(subject, command):
    yield f"{subject}: is a command"
    arguments = [parameter for parameter in command.params if parameter.param_type_name == "argument"]
    for parameter in command.params:
        if parameter in arguments:
            names = [f"argument {arguments.index(parameter) + 1}"]
        else:
            names = [*parameter.opts, *parameter.secondary_opts]
        for name in names:
            yield f"{subject}: takes {name}" + " without a value" * getattr(parameter, "is_flag", False)
            if parameter.multiple or parameter.nargs == -1:
                yield f"{subject}: {name} may be repeated"
            if parameter.envvar:
                yield f"{subject}: {name} may come from {parameter.envvar}"
            if isinstance(choices := parameter.type_descriptor.annotation, enum.EnumType):
                yield from (f"{subject}: {name} may be {choice.value}" for choice in choices)
        if parameter.required:
            yield f"{subject}{REQUIRES}{names[0]}"
        elif parameter.default is not None:
            yield f"{subject}: {names[0]} defaults to {parameter.default}"
    for name, inner in getattr(command, "commands", {}).items():
        yield from _command_facts(f"{subject} {name}", inner)


def options(form=Settings):
    schema = form.model_json_schema()
    return _input_facts("flowloom", schema, schema)


def solvers():
    for name in flowloom.solver_names():
        yield from solver_facts(name, solver_class(name))


def solver_facts(name, cls):
    """A parameter's default is left out: tuning it changes how good an answer is, not what it means."""
    yield f"{name}: is a solver"
    yield from (f"{name}: supports {feature}" for feature in cls.supports)
    yield from (fact for fact in signature_facts(name, cls) if REQUIRES in fact)
    types = typing.get_type_hints(cls, include_extras=True)
    for parameter in inspect.signature(cls).parameters:
        schema = TypeAdapter(types[parameter]).json_schema()
        yield from _input_facts(f"{name}.{parameter}", schema, schema)


def service_routes():
    client = TestClient(create_app(), "http://localhost")
    yield from route_facts(client.get("/openapi.json").json())
    network = {"nodes": [{"id": "a"}, {"id": "b"}], "links": [_link("a", "b")]}
    jobs = [{"request": {"id": "r", "flows": [_FLOW | {"bandwidth_mbps": mbps}]}} for mbps in (1, 9000)]
    for path, body in [
        ("/v1/solve", {"network": network, "jobs": jobs, "pairs": [["a", "b"]]}),
        ("/v1/solve", {"session": "unknown"}),
        ("/v1/replan", {"network": network, "used": [], "standing": []}),
        ("/v1/replan", {}),
    ]:
        reply = client.post(path, json=body)
        yield from value_facts(f"POST {path} answered {reply.status_code}", reply.json())


def controller_routes(call):
    """`call(method, path, body)` gives the status and text from a controller that holds the stored state."""
    yield from route_facts(json.loads(call("GET", "/openapi.json", None)[1]))
    for method, path, body in _CALLS:  # The schema leaves some answers open, such as the topology.
        status, text = call(method, path, body)
        yield from value_facts(f"{method} {path} answered {status}", json.loads(text or "null"))


def route_facts(document):
    for path, operations in document["paths"].items():
        for method in operations.keys() - {"parameters"}:
            subject, operation = f"{method.upper()} {path}", operations[method]
            yield f"{subject}: is a route"
            for parameter in operation.get("parameters", ()):
                yield from _input_facts(f"{subject} ?{parameter['name']}", parameter["schema"], document)
                yield from [f"{subject}{REQUIRES}{parameter['name']}"] * parameter.get("required", False)
            if body := operation.get("requestBody"):
                yield from [f"{subject}{REQUIRES}a body"] * body.get("required", False)
                yield from _input_facts(f"{subject} body", _json_schema(body), document)
            for status, response in operation["responses"].items():
                yield f"{subject}: may answer {status}"
                yield from (f"{subject} {status}: has the header {h}" for h in response.get("headers", ()))
                for place, schema in _places(f"{subject} {status}", _json_schema(response), document):
                    yield from (f"{place}: has {name}" for name in schema.get("properties", ()))
                    yield from (f"{place}: always has {name}" for name in schema.get("required", ()))


def _json_schema(message):
    return message.get("content", {}).get("application/json", {}).get("schema", {})


def _input_facts(subject, whole, document):
    for place, schema in _places(subject, whole, document):
        if "type" in schema:
            yield f"{place}: may be of type {schema['type']}"
        yield from (f"{place}: may be {value!r}" for value in schema.get("enum", ()))
        yield from (f"{place}{REQUIRES}{name}" for name in schema.get("required", ()))
        if "default" in schema and not isinstance(schema["default"], dict):  # Its fields have their own.
            yield f"{place}: defaults to {json.dumps(schema['default'])}"


def _places(place, schema, document):
    """Yield every part of a JSON schema with its place. The names of models play no part in it."""
    yield place, schema
    if reference := schema.get("$ref"):
        target = document
        for step in reference.split("/")[1:]:
            target = target[step]
        yield from _places(place, target, document)
    inner = [(place, choice) for key in ("anyOf", "oneOf", "allOf") for choice in schema.get(key, ())]
    inner += [(f"{place}.{name}", field) for name, field in schema.get("properties", {}).items()]
    inner += [(f"{place}[{position}]", item) for position, item in enumerate(schema.get("prefixItems", ()))]
    inner += [(f"{place}[]", schema["items"])] if "items" in schema else []
    for pair in inner:
        yield from _places(*pair, document)


def value_facts(place, value):
    if isinstance(value, dict):
        for name, item in value.items():
            yield from value_facts(f"{place}.{name}", item)
    elif isinstance(value, list):
        for item in value:
            yield from value_facts(f"{place}[]", item)
    kinds = {dict: "an object", list: "a list", str: "text", bool: "true or false", type(None): "null"}
    yield f"{place}: is {kinds.get(type(value), 'a number')}"


def metrics(text):
    for family in text_string_to_metric_families(text):
        yield f"{family.name}: is a {family.type}"
        for sample in family.samples:
            for label, value in sample.labels.items():
                yield f"{sample.name}: has the label {label}" + f" = {value}" * (label in ("kind", "state"))


def parts(call):
    """Return a function for each file of facts."""
    return {
        "python": python_names,
        "commands": commands,
        "options": options,
        "solvers": solvers,
        "service": service_routes,
        "controller": lambda: controller_routes(call),
        "metrics": lambda: metrics(call("GET", "/metrics", None)[1]),
    }
