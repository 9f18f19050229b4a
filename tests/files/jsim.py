"""Small JSIM files, built from their parts. A dict gives a value for each class."""

import itertools


def sub(path, *inner, name="", tag="subParameter"):
    return f'<{tag} classPath="jmt.engine.{path}" name="{name}">{"".join(inner)}</{tag}>'


def value(content, name="", tag="subParameter"):
    if isinstance(content, list):
        return sub("Object", *map(value, content))
    return sub("Double", f"<value>{content}</value>", name=name, tag=tag)


def single(name, content):
    return value(content, name, "parameter")


def by_class(name, entries, tag="parameter"):
    listed = (f"<refClass>{c}</refClass>{entry}" for c, entry in entries.items())
    return sub(name, *listed, name=name, tag=tag)


def law(name, *values):
    return sub("ServiceTimeStrategy", sub(name), sub(f"{name}Par", *map(value, values)))


def rate(number):
    return law("Exponential", number)


def chances(**targets):
    entries = (sub("EmpiricalEntry", value(name), value(p)) for name, p in targets.items())
    return sub("EmpiricalStrategy", sub("EmpiricalEntry", *entries))


def node(name, *sections):
    inner = (f'<section className="{kind}">{body}</section>\n' for kind, body in sections)
    return f'<node name="{name}">\n{"".join(inner)}</node>\n'


def router(classes, routing):
    return "Router", by_class(
        "RoutingStrategy", dict.fromkeys(classes, sub("RandomStrategy")) | (routing or {})
    )


def station(
    name,
    times,
    kind="Server",
    *,
    servers=1,
    size=-1,
    rule="drop",
    put="TailStrategy",
    routing=None,
    extra="",
):
    queue = (
        single("size", size)
        + by_class("dropStrategies", dict.fromkeys(times, value(rule)))
        + sub("QueueGetStrategies.FCFSstrategy", name="FCFSstrategy", tag="parameter")
        + by_class("QueuePutStrategy", dict.fromkeys(times, sub(put)))
    )
    server = single("maxJobs", servers) * (kind != "Delay") + by_class("ServiceStrategy", times)
    return node(name, ("Queue", queue), (kind, server + extra), router(times, routing))


def hub(name, classes="a", routing=None):
    return node(name, ("Queue", ""), ("ServiceTunnel", ""), router(classes, routing))


def switch(name, rows):
    matrix = {
        old: by_class("row", {new: value(row.get(new, 0)) for new in rows}, "subParameter")
        for old, row in rows.items()
    }
    return node(
        name, ("Queue", ""), ("ClassSwitch", by_class("matrix", matrix)), router(rows, None)
    )


def source(times, name="in", routing=None):
    emitting = "RandomSource", by_class("ServiceStrategy", times)
    return node(name, emitting, ("ServiceTunnel", ""), router(times, routing))


SINK = node("out", ("JobSink", ""))


def closed(name, jobs, reference, priority=0):
    return (
        f'<userClass name="{name}" type="closed" customers="{jobs}" priority="{priority}" '
        f'referenceSource="{reference}"/>'
    )


def opened(name, priority=0):
    return f'<userClass name="{name}" type="open" priority="{priority}" referenceSource="in"/>'


def region(members, limit, extra=""):
    listed = "".join(f'<regionNode nodeName="{name}"/>' for name in members.split())
    limits = f'<globalConstraint maxJobs="{limit}"/>{extra}'
    return f'<blockingRegion name="R">{listed}{limits}</blockingRegion>'


def model(paths, *parts):
    """``paths`` lists the connections, as in "in q out, q q"."""
    links = "".join(
        f'<connection source="{a}" target="{b}"/>\n'
        for path in paths.split(",")
        for a, b in itertools.pairwise(path.split())
    )
    head = '<?xml version="1.0" encoding="ISO-8859-1"?>\n'
    return f"{head}<archive><sim>\n{''.join(parts)}{links}</sim></archive>\n"


# A job thinks for 2, takes 1 at the CPU as class a, and 3 there as class b.
REENTRANT = model(
    "think cpu turn think, turn cpu",
    closed("a", 1, "think"),
    closed("b", 0, "think"),
    station("think", {"a": rate(0.5), "b": sub("DisabledServiceTimeStrategy")}, "Delay"),
    station("cpu", {"a": rate(1), "b": law("Erlang", 1, 3)}, "PSServer"),
    switch("turn", {"a": {"b": 2}, "b": {"a": 1}}).replace(
        router("ab", None)[1], router("ab", {"a": chances(think=1, cpu=0), "b": chances(cpu=1)})[1]
    ),
    region("cpu turn", 4),
)
