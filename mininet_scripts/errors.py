"""The lab's error."""


class LabError(Exception):
    """The lab could not do what was asked. The message can be shown as it is."""
