"""The parts of a JSIM file, and the list of what in them has no counterpart in a graph."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from xml.etree.ElementTree import Element

from qnbounds._files.xml_tree import by_name, java_count, java_number
from qnbounds._support.errors import ModelError, check_choice, shown

SOURCE, SINK, SWITCH, DELAY = "RandomSource", "JobSink", "ClassSwitch", "Delay"
STATIONS = ("Server", "PSServer", DELAY)
REPLAYED = "times replayed from a file (Replayer)"
_INSTANT = (SWITCH, "ServiceTunnel", "LogTunnel")
_SECTIONS = {
    "Fork": "a fork",
    "Join": "a join",
    "Semaphore": "a semaphore",
    "Storage": "a place of a Petri net",
    "Enabling": "a transition of a Petri net",
    "Cache": "a cache",
    "PollingServer": "polling",
}
_MOST_PLACES = 5


class Refusals:
    """Gathers the features that cannot be read, so that one message names them all."""

    def __init__(self) -> None:
        self._places: dict[str, dict[str, None]] = {}

    def add(self, feature: str, node: str, job_class: str | None = None) -> None:
        self._places.setdefault(feature, {})[place(node, job_class)] = None

    def raise_any(self) -> None:
        clauses = []
        for feature, places in self._places.items():
            more = f" and {len(places) - _MOST_PLACES:,} more" * (len(places) > _MOST_PLACES)
            clauses.append(f"{', '.join(list(places)[:_MOST_PLACES])}{more}: {feature}")
        if clauses:
            raise ModelError(
                f"the model has what cannot be read exactly. At {'. At '.join(clauses)}"
            )


def place(node: str, job_class: str | None = None) -> str:
    """Return a node, and perhaps a class there, as messages name them."""
    return shown(node) + ("" if job_class is None else f" (class {shown(job_class)})")


@dataclass(frozen=True)
class JobClass:
    """``jobs`` is None for an open class. The larger ``priority`` is served first."""

    jobs: int | None
    priority: float
    reference: str | None


@dataclass
class Part:
    """A node of the file. ``kind`` is its main section, and None if that is not supported."""

    name: str
    kind: str | None
    sections: dict[str, Element]
    targets: list[str] = field(default_factory=list)

    def parameters(self, section: str | None) -> list[Element]:
        return self.sections[section].findall("parameter") if section in self.sections else []


@dataclass(frozen=True)
class Model:
    """The ``sim`` element, with its classes and nodes by name."""

    sim: Element
    classes: dict[str, JobClass]
    parts: dict[str, Part]
    refusals: Refusals

    def entry(self, parameter: Element | None, job_class: str) -> Element | None:
        """Return a class's entry in a list, which names the classes or else follows their order."""
        if parameter is None:
            return None
        names = [(name.text or "") for name in parameter.iterfind("refClass")] or self.classes
        pairs = zip(names, parameter.iterfind("subParameter"), strict=False)
        return next((entry for name, entry in pairs if name.strip() == job_class.strip()), None)


def java_class(element: Element | None) -> str:
    """Return the last part of an element's ``classPath``, which stays the same across releases."""
    return "" if element is None else element.get("classPath", "").rpartition(".")[2]


def named(parameters: Sequence[Element], *names: str) -> Element | None:
    """Return the first parameter with one of these names."""
    return next((entry for entry in parameters if entry.get("name") in names), None)


def text_of(element: Element | None) -> str:
    """Return the text of an element's value."""
    return "" if element is None else element.findtext("value", "").strip()


def limit_of(what: str, text: str | None) -> int | None:
    """Return a limit on jobs, or None for no limit."""
    return None if not text or java_number(what, text, least=-1) == -1 else java_count(what, text)


def read_model(root: Element) -> Model:
    """Return the classes and the connected nodes of a JSIM file."""
    sim = root if root.tag == "sim" else root.find("sim")
    if sim is None:
        advice = "; end a JMVA model's name with .jmva" * (root.tag == "model")
        raise ModelError(f"the XML is not a JSIM model, which has a <sim> element{advice}")
    refusals = Refusals()
    classes = {name: _job_class(name, entry) for name, entry in _by_name(sim, "userClass").items()}
    parts = {name: _part(name, entry, refusals) for name, entry in _by_name(sim, "node").items()}
    links = dict.fromkeys((e.get("source"), e.get("target")) for e in sim.iterfind("connection"))
    for source, target in links:
        if source not in parts or target not in parts:
            raise ModelError(f"the connection {shown(source)} -> {shown(target)} lacks a node")
        parts[str(source)].targets.append(str(target))
    return Model(sim, classes, parts, refusals)


def _by_name(sim: Element, tag: str) -> dict[str, Element]:
    if sim.find(tag) is None:
        raise ModelError(f"the model has no {'node' if tag == 'node' else 'class'}; add one in JMT")
    return by_name(f"<{tag}> elements", sim.findall(tag))


def _job_class(name: str, element: Element) -> JobClass:
    owner = f"class {shown(name)}"
    is_open = check_choice(f"type of {owner}", element.get("type"), ("open", "closed")) == "open"
    return JobClass(
        None if is_open else java_count(f"customers of {owner}", element.get("customers")),
        java_number(f"priority of {owner}", element.get("priority", "0"), least=-(2**31)),
        element.get("referenceSource"),
    )


def _part(name: str, element: Element, refusals: Refusals) -> Part:
    sections = {entry.get("className", ""): entry for entry in element.iterfind("section")}
    match list(sections):
        case [kind] if kind == SINK:
            return Part(name, kind, sections)
        case [kind, "ServiceTunnel", "Router"] if kind == SOURCE:
            return Part(name, kind, sections)
        case ["Queue", kind, "Router"] if kind in STATIONS + _INSTANT:
            return Part(name, kind, sections)
    known = (words for section, words in _SECTIONS.items() if any(section in s for s in sections))
    refusals.add(next(known, f"the sections {shown(list(sections))}"), name)
    if any(java_class(entry) == "Replayer" for entry in element.iter("subParameter")):
        refusals.add(REPLAYED, name)
    return Part(name, None, sections)
