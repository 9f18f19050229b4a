"""From the XML of a JMVA file to a ``JmvaModel``."""

import math
import warnings
from collections import Counter
from collections.abc import Collection, Sequence
from xml.etree.ElementTree import Element

import numpy as np

from qnbounds._files.jmva.model import WHAT_IF_TYPES, Center, JmvaModel, JobClass, WhatIf
from qnbounds._files.xml_tree import by_name, java_count, java_number, parse_xml
from qnbounds._model.attributes import MAX_SERVERS, MAX_SPEEDS
from qnbounds._support.errors import (
    ModelError,
    check_choice,
    check_number,
    shown,
    suggestion,
)

_MODEL_PARTS = ("description", "parameters", "algParams", "whatIf")
_PARAMETERS = ("classes", "stations", "ReferenceStation")
_PRIORITY_STATIONS = {"prsstation": "priority", "holstation": "nonpreemptive"}
_ATTRIBUTES = {
    "closedclass": ("name", "population", "priority"),
    "openclass": ("name", "rate", "priority"),
    "listation": ("name", "servers"),
    "ldstation": ("name", "servers"),
    "delaystation": ("name", "servers"),
    "whatIf": ("type", "values", "className", "stationName"),
}


def parse_jmva(data: bytes) -> JmvaModel:
    """Return the model of a JMVA file. What is not supported is refused by name."""
    root = parse_xml(data)
    if root.tag != "model":
        advice = "; end a JSIM model's name with .jsimg" * (root.tag in ("archive", "sim"))
        raise ModelError(f"the XML is not a JMVA model, whose outer element is <model>{advice}")
    _children(root, _MODEL_PARTS)
    parameters = _only(root, "parameters")
    _children(parameters, _PARAMETERS)
    references = {
        entry.get("name"): entry.get("refStation")
        for entry in parameters.iterfind("ReferenceStation/Class")
    }
    classes = [
        _job_class(element, references.get(element.get("name")))
        for element in _named(_only(parameters, "classes"), ("closedclass", "openclass"))
    ]
    if len({entry.get("priority", "0") for entry in parameters.iterfind("classes/*")}) > 1:
        _report("the classes differ in priority; that is ignored, and they share the servers")
    names = dict.fromkeys(job_class.name for job_class in classes)
    stations = _named(_only(parameters, "stations"), ("listation", "ldstation", "delaystation"))
    return JmvaModel(
        description=root.findtext("description", "").strip(),
        classes=classes,
        centers=[_center(element, names) for element in stations],
        what_if=None if root.find("whatIf") is None else _what_if(_only(root, "whatIf")),
    )


def _children(parent: Element, tags: Collection[str]) -> list[Element]:
    for child in parent:
        if child.tag in _PRIORITY_STATIONS:
            raise ModelError(
                f"station {shown(child.get('name'))} is a <{child.tag}>, which serves by priority "
                "and has no product form, so it needs the real routing; write a TOML model with "
                f"discipline = {_PRIORITY_STATIONS[child.tag]!r} and a priority on each node there"
            )
        if child.tag not in tags:
            raise ModelError(
                f"the element {shown(child.tag)} in <{parent.tag}> is not supported; "
                + f"only {', '.join(tags)} can stand there"
            )
        known = _ATTRIBUTES.get(child.tag, child.keys())
        for key in sorted(child.attrib.keys() - known):
            raise ModelError(
                f"the attribute {shown(key)} of <{child.tag}> is not supported; "
                + suggestion(key, known)
            )
    return list(parent)


def _only(parent: Element, tag: str) -> Element:
    found = parent.findall(tag)
    if len(found) != 1:
        name = f" {shown(parent.get('name'))}" if "name" in parent.attrib else ""
        raise ModelError(f"<{parent.tag}>{name} has {len(found)} <{tag}> elements; give it one")
    return found[0]


def _named(parent: Element, tags: Collection[str]) -> list[Element]:
    """Return the classes or the stations, each of which has a name of its own."""
    children = _children(parent, tags)
    if not children:
        raise ModelError(f"<{parent.tag}> is empty; add at least one")
    by_name(parent.tag, children)
    stated = parent.get("number", str(len(children)))
    if stated.strip().removesuffix(".0") != str(len(children)):
        _report(
            f"<{parent.tag}> has number={shown(stated)} but lists {len(children)}; all are read"
        )
    return children


def _report(mismatch: str) -> None:
    warnings.warn(f"in the JMVA file, {mismatch}", stacklevel=2)


def _numbers(what: str, text: str | None) -> list[float]:
    words = (text or "").strip().removesuffix(";").split(";", MAX_SPEEDS)
    if len(words) > MAX_SPEEDS:
        raise ModelError(f"{what} has more than {MAX_SPEEDS:,} entries, which is the limit")
    return [java_number(what, word) for word in words]


def _job_class(element: Element, reference: str | None) -> JobClass:
    name = element.attrib["name"]
    if element.tag == "openclass":
        what = f"rate of class {shown(name)}"
        rate = check_number(what, java_number(what, element.get("rate")), positive=True)
        return JobClass(name, None, rate, None)
    what = f"population of class {shown(name)}"
    return JobClass(name, java_count(what, element.get("population")), 0, reference)


def _center(element: Element, classes: Collection[str]) -> Center:
    name = element.attrib["name"]
    owner = f"station {shown(name)}"
    _children(element, ("servicetimes", "visits"))
    visits = {
        job_class: java_number(f"the visit count of class {shown(job_class)} at {owner}", text)
        for job_class, text in _by_class(owner, _only(element, "visits"), classes).items()
    }
    parse = _numbers if element.tag == "ldstation" else lambda what, text: [java_number(what, text)]
    tables = {
        job_class: parse(f"the service time of class {shown(job_class)} at {owner}", text)
        for job_class, text in _by_class(owner, _only(element, "servicetimes"), classes).items()
    }
    times = {job_class: table[0] for job_class, table in tables.items()}
    if element.tag == "delaystation":
        return Center(name, math.inf, None, times, visits)
    what = f"servers of {owner}"
    servers = java_count(what, element.get("servers", "1"), least=1, most=MAX_SERVERS)
    speeds = _speeds(owner, [tables[c] for c in classes if visits[c] and any(tables[c])])
    if speeds is None or servers == 1:
        return Center(name, servers, speeds, times, visits)
    if not np.allclose(speeds, np.minimum(np.arange(len(speeds)) + 1, servers), rtol=1e-9, atol=0):
        raise ModelError(
            f"{owner} has {servers} servers and other load-dependent times; keep one of them"
        )
    return Center(name, servers, None, times, visits)


def _by_class(owner: str, parent: Element, classes: Collection[str]) -> dict[str, str | None]:
    entries = _children(parent, ("visit", "servicetime", "servicetimes"))
    counts = Counter(entry.get("customerclass") for entry in entries)
    strangers = shown([name for name in counts if name not in classes])
    for name in classes:
        if counts[name] != 1:
            raise ModelError(
                f"<{parent.tag}> of {owner} has {counts[name]} entries for class {shown(name)}"
                + ("" if strangers == "[]" else f" and some for the undeclared {strangers}")
                + "; give one for each class"
            )
    if len(counts) > len(classes):
        _report(
            f"<{parent.tag}> of {owner} names the undeclared classes {strangers}; they are skipped"
        )
    texts = {entry.get("customerclass"): entry.text for entry in entries}
    return {name: texts[name] for name in classes}


def _speeds(owner: str, tables: Sequence[list[float]]) -> tuple[float, ...] | None:
    """Return the speeds that the classes' tables of times share; None if they are constant."""
    if not all(map(all, tables)):
        raise ModelError(f"{owner} has a load-dependent time of 0; give positive times")
    ratios = [[table[0] / time for time in table] for table in tables]
    longest = max(ratios, key=len, default=[1.0])
    low, high = np.minimum.accumulate(longest[::-1]), np.maximum.accumulate(longest[::-1])
    for speeds in ratios:
        # A shorter table goes on with its last speed.
        rest = len(longest) - len(speeds)
        mine, theirs = (
            [*speeds, speeds[-1], speeds[-1]],
            [*longest[: len(speeds)], low[rest], high[rest]],
        )
        if not np.allclose(mine, theirs, rtol=1e-9, atol=0):
            raise ModelError(
                f"the classes at {owner} depend on the load in different ways, which is not "
                "supported; make their tables of times proportional"
            )
    return None if set(longest) == {1.0} else tuple(longest)


def _what_if(element: Element) -> WhatIf:
    kind = check_choice("whatIf type", element.get("type"), WHAT_IF_TYPES)
    return WhatIf(
        vary=WHAT_IF_TYPES[kind],
        values=_numbers("a whatIf value", element.get("values")),
        job_class=element.get("className") or None,
        station=element.get("stationName") if WHAT_IF_TYPES[kind] == "demand" else None,
    )
