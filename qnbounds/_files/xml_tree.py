"""Parsing the XML of Java Modelling Tools within fixed limits."""

import re
from collections import Counter
from xml.etree.ElementTree import Element, ParseError, TreeBuilder

from defusedxml import DefusedXmlException
from defusedxml.ElementTree import XMLParser

from qnbounds._files.advice import comma_remedy, refuse_grouped
from qnbounds._files.text import decode
from qnbounds._support.errors import ModelError, check_count, check_number, shown

MAX_ELEMENTS = 500_000
MAX_DEPTH = 32
_JAVA_NUMBER = re.compile(r"[+-]?(?:(?:\d++\.?\d*+|\.\d++)(?:[eE][+-]?\d++)?|NaN|Infinity)")
_DECLARED = re.compile(
    rb"""<\?xml[^>]{0,100}encoding\s*=\s*["']"""
    rb"(iso-8859-(?:1[013-6]|[1-9])|windows-125[0-8]|koi8-[ru]|shift_jis|euc-(?:jp|kr)|gbk|big5)"
    rb"""["']""",
    re.IGNORECASE,
)


class _ModelBuilder(TreeBuilder):
    """Leaves out the stored results and the drawing, which are most of a large file."""

    def __init__(self) -> None:
        super().__init__()
        self._elements = 0
        self._kept: list[bool] = [True]

    def start(self, tag: str, attributes: dict[str, str], /) -> Element:
        self._kept.append(self._kept[-1] and tag not in ("solutions", "results", "jmodel"))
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
    if root is None:
        raise ModelError("the XML holds results, but no model")
    return root


def by_name(what: str, elements: list[Element]) -> dict[str, Element]:
    """Return the elements by their names, of which each must have its own."""
    for name, count in Counter(element.get("name") for element in elements).items():
        if name is None or count > 1:
            fault = "one has no name" if name is None else f"{count} are named {shown(name)}"
            raise ModelError(f"among the {what}, {fault}; give each its own")
    return {element.attrib["name"]: element for element in elements}


def java_number(what: str, text: str | None, *, least: float = 0) -> float:
    """Return a finite number as Java writes it."""
    word = (text or "").strip()
    if not word:
        raise ModelError(f"{what} is missing; give a number")
    if not _JAVA_NUMBER.fullmatch(word):
        remedy = comma_remedy(word) if "," in word else "give a number"
        remedy += ", as variables are not supported" if "$" in word else ""
        raise ModelError(f"{what} is {shown(word)}; {remedy}")
    return check_number(what, float(word), least=least)


def java_count(what: str, text: str | None, *, least: int = 0, most: int = 10**15) -> int:
    """Return a whole number, which Java may write as ``30.0``."""
    refuse_grouped(what, (text or "").strip())
    return check_count(what, java_number(what, text), least=least, most=most)


def _is_utf8(data: bytes) -> bool:
    # Editors convert a file to UTF-8 and leave its declaration as it was.
    return data.decode(errors="ignore").encode() == data


def _declared_encoding(data: bytes) -> str | None:
    declared = _DECLARED.match(data)
    return declared[1].decode() if declared else None
