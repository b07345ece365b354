"""The tree that XML and GML are parsed into. Unlike ElementTree's, it remembers lines."""

from collections.abc import Iterator
from dataclasses import dataclass, field

from topologies.errors import InputError
from topologies.readers.draft import read_number


@dataclass(slots=True)
class Element:
    """``tag`` is in lower case and has no namespace. ``spelt`` is GML's key as written."""

    tag: str
    line: int
    text: str = ""
    attributes: dict[str, str] = field(default_factory=dict)
    children: list["Element"] = field(default_factory=list)
    spelt: str = ""

    def find_all(self, *tags: str) -> list["Element"]:
        """Return the elements reached by going down through ``tags``."""
        found = [self]
        for tag in tags:
            found = [child for parent in found for child in parent.children if child.tag == tag]
        return found

    def descendants(self, tag: str) -> Iterator["Element"]:
        for child in self.children:
            if child.tag == tag:
                yield child
            yield from child.descendants(tag)

    def child(self, tag: str) -> "Element":
        for child in self.children:
            if child.tag == tag:
                return child
        raise InputError(f"line {self.line}: {self.tag} has no {tag}")

    def attribute(self, name: str) -> str:
        if name not in self.attributes:
            raise InputError(f"line {self.line}: {self.tag} has no {name}")
        return self.attributes[name]

    def number(self) -> float:
        return read_number(self.text, self.tag, self.line)
