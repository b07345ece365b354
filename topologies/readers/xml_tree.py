"""Parses XML without expanding entities or opening any other file."""

import io
import sys
from xml.sax import ContentHandler, SAXParseException
from xml.sax.xmlreader import AttributesImpl

from defusedxml import DefusedXmlException
from defusedxml.expatreader import create_parser

from topologies.errors import InputError
from topologies.limits import MAX_FILE_BYTES, MAX_VALUES, require_shallow, require_within
from topologies.readers.elements import Element


def parse_xml(text: str) -> Element:
    """Return the root element."""
    body = text.lstrip()
    builder = _TreeBuilder(lines_skipped=text.count("\n", 0, len(text) - len(body)))
    try:
        builder.parser.parse(io.StringIO(body))
    except SAXParseException as error:
        raise InputError(f"line {builder.line}: not XML: {error.getMessage()}") from None
    except DefusedXmlException:
        raise InputError(f"line {builder.line}: declares an XML entity, which is not allowed") from None
    return builder.document.children[0]


class _TreeBuilder(ContentHandler):
    def __init__(self, lines_skipped: int) -> None:
        super().__init__()
        # Old GraphML names a DTD. SAX passes over it unread, so that need not be an error.
        self.parser = create_parser(forbid_external=False)
        self.parser.setContentHandler(self)
        self.document = Element("", 1)
        self._lines_skipped = lines_skipped
        self._open: list[tuple[Element, list[str]]] = [(self.document, [])]
        self._elements = self._attribute_characters = 0

    @property
    def line(self) -> int:
        return (self.parser.getLineNumber() or 1) + self._lines_skipped

    def startElement(self, name: str, attrs: AttributesImpl) -> None:  # noqa: N802 - SAX's name
        attributes = {key.lower(): value.strip() for key, value in attrs.items()}
        element = Element(sys.intern(name.rpartition(":")[2].lower()), self.line, attributes=attributes)
        self._elements += 1
        # A DTD's default attributes are repeated on every element, so they can outgrow the file.
        self._attribute_characters += sum(len(key) + len(value) for key, value in attrs.items())
        require_within(self._attribute_characters, MAX_FILE_BYTES, "characters of attributes", element.line)
        require_within(self._elements, MAX_VALUES, "values", element.line)
        require_shallow(len(self._open), element.line)
        self._open[-1][0].children.append(element)
        self._open.append((element, []))

    def characters(self, content: str) -> None:
        self._open[-1][1].append(content)

    def endElement(self, name: str) -> None:  # noqa: N802 - SAX's name
        element, pieces = self._open.pop()
        element.text = "".join(pieces).strip()
