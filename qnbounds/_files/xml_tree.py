"""Parsing the XML of a JMVA file within fixed limits."""

import re
from xml.etree.ElementTree import Element, ParseError, TreeBuilder

from defusedxml import DefusedXmlException
from defusedxml.ElementTree import XMLParser

from qnbounds._files.text import decode
from qnbounds._support.errors import ModelError

MAX_ELEMENTS = 500_000
MAX_DEPTH = 32
_DECLARED = re.compile(
    rb"""<\?xml[^>]{0,100}encoding\s*=\s*["']"""
    rb"(iso-8859-(?:1[013-6]|[1-9])|windows-125[0-8]|koi8-[ru]|shift_jis|euc-(?:jp|kr)|gbk|big5)"
    rb"""["']""",
    re.IGNORECASE,
)


class _ModelBuilder(TreeBuilder):
    """Leaves out the stored solutions, which are most of a large file."""

    def __init__(self) -> None:
        super().__init__()
        self._elements = 0
        self._kept: list[bool] = [True]

    def start(self, tag: str, attributes: dict[str, str], /) -> Element:
        self._kept.append(self._kept[-1] and tag != "solutions")
        self._elements += self._kept[-1]
        if len(self._kept) > MAX_DEPTH or self._elements > MAX_ELEMENTS:
            raise ModelError(
                f"the XML passes the limit of {MAX_DEPTH} levels or {MAX_ELEMENTS:,} elements"
            )
        return super().start(tag, attributes) if self._kept[-1] else Element(tag)

    def end(self, tag: str, /) -> Element:
        return super().end(tag) if self._kept.pop() else Element(tag)


def parse_xml(data: bytes) -> Element:
    """Return the root element. Document types and entities are refused."""
    text = decode(data) if _is_utf8(data) else decode(data, _declared_encoding(data))
    parser = XMLParser(target=_ModelBuilder(), forbid_dtd=True)
    try:
        parser.feed(text.lstrip())
        root: Element = parser.close()
    except DefusedXmlException:
        raise ModelError(
            "XML entities and document types are refused; remove the <!DOCTYPE ...> part"
        ) from None
    except ParseError as error:
        raise ModelError(f"not valid XML: {error}") from None
    if root is None or root.tag != "model":
        raise ModelError("the XML is not a JMVA model, whose outer element is <model>")
    return root


def _is_utf8(data: bytes) -> bool:
    # Editors convert a file to UTF-8 and leave its declaration as it was.
    return data.decode(errors="ignore").encode() == data


def _declared_encoding(data: bytes) -> str | None:
    declared = _DECLARED.match(data)
    return declared[1].decode() if declared else None
