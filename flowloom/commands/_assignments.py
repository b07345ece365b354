"""Reads the values of ``--set KEY=VALUE``."""

from topologies.errors import InputError, located


def parse_assignments(settings: list[str]) -> dict[str, object]:
    """Values stay text for their owner's types to convert, but for null and JSON lists."""
    from topologies.documents import parse_json

    parameters: dict[str, object] = {}
    for setting in settings:
        key, equals, value = map(str.strip, setting.partition("="))
        with located(f"--set {setting}"):
            if not equals or key in parameters:
                raise InputError("give each parameter once, as KEY=VALUE")
            parameters[key] = parse_json(value) if value == "null" or value.startswith("[") else value
    return parameters
