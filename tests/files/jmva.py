"""Small JMVA files, built from their parts."""


def station(kind, name, entries, extra=""):
    """``entries`` maps each class to its service time and its visits."""
    tag = "servicetimes" if kind == "ldstation" else "servicetime"
    times = "".join(f'<{tag} customerclass="{c}">{t}</{tag}>' for c, (t, _) in entries.items())
    visits = "".join(f'<visit customerclass="{c}">{v}</visit>' for c, (_, v) in entries.items())
    body = f"<servicetimes>{times}</servicetimes><visits>{visits}</visits>"
    return f'<{kind} name="{name}" {extra}>{body}</{kind}>'


def closed(name, jobs):
    return f'<closedclass name="{name}" population="{jobs}"/>'


def model(classes, stations, references="", after=""):
    return (
        '<?xml version="1.0" encoding="UTF-8"?>\n<model><parameters>\n'
        f'<classes number="{len(classes)}">{"".join(classes)}</classes>\n'
        f'<stations number="{len(stations)}">{"".join(stations)}</stations>\n'
        f"<ReferenceStation>{references}</ReferenceStation></parameters>{after}</model>"
    )


MIXED = model(
    [closed("a", 2), closed("b", "2.0"), '<openclass name="mail" rate="1.0E-1"/>'],
    [
        station("delaystation", "users", {"a": (5, 1), "b": (0, 0), "mail": (1, 0.5)}),
        station("listation", "the cpu", {"a": (0.5, 4), "b": (1, 2), "mail": (1, 3)}),
        station("ldstation", "disk", {"a": ("2;1", 1), "b": ("4;2", 0.5), "mail": ("0", 0)}),
    ],
    references='<Class name="a" refStation="users"/>',
    after='<whatIf type="Population Mix" className="a" values="0.25;0.5"/>',
)
