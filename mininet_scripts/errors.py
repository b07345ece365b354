"""The lab's error, and the evidence that goes with it."""

_LINES_SHOWN = 8


class LabError(Exception):
    """The lab could not do what was asked. The message can be shown as it is."""


def last_lines(log: str) -> list[str]:
    return log.splitlines()[-_LINES_SHOWN:]


def with_log(failure: object, name: str, log: str) -> str:
    return "\n  ".join([f"{failure}. {name} ends:", *last_lines(log)])
