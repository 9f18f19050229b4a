"""JSIM files: what maps exactly is read, and the rest is refused by name."""

import math
from pathlib import Path

import pytest
from scipy import stats

import qnbounds as qb
from tests.files.jsim import (
    REENTRANT,
    SINK,
    by_class,
    chances,
    closed,
    hub,
    law,
    model,
    node,
    opened,
    rate,
    region,
    single,
    source,
    station,
    sub,
    value,
)
from tests.files.samples import JSIM_SAMPLES, needs_jsim_samples

pytestmark = [pytest.mark.usefixtures("in_a_scratch_folder"), pytest.mark.filterwarnings("error")]
ONE, TWO = {"a": rate(1)}, {"a": rate(1), "b": rate(1)}


def read(text, **options):
    Path("model.JSIMW").write_bytes(text.encode("latin-1"))
    return qb.read("model.JSIMW", **options)


def queue(times=ONE, arrivals=None, **options):
    arrivals = arrivals or dict.fromkeys(times, rate(0.25))
    classes = (opened(name, rank) for rank, name in enumerate(times))
    return model("in q out", *classes, source(arrivals), station("q", times, **options), SINK)


def ring(*extra, paths="z p q z", **options):
    stations = station("z", ONE, "Delay"), station("p", ONE), station("q", ONE, **options)
    return model(paths, closed("a", 3, "z"), *stations, *extra)


def test_a_class_switch_joins_classes_and_is_folded_away():
    G = read(REENTRANT)
    assert set(G.edges) == {("a@think", "a@cpu"), ("a@cpu", "b@cpu"), ("b@cpu", "a@think")}
    assert G.graph["regions"] == [{"stations": ["cpu"], "capacity": 4}]
    assert 1 / 6 in qb.bounds(G).throughput


def test_the_repair_model():
    stations = station("z", {"a": rate(0.5)}, "Delay"), station("é", {"a": rate(1)}, servers=2)
    G = read(model("z é z, é out", closed("a", 3, "z"), *stations, SINK))
    # The states of 0 to 3 jobs in repair weigh 1, 3/2, 3/4 and 3/16.
    assert qb.exact(G).throughput == pytest.approx((3 / 2 + 2 * (3 / 4 + 3 / 16)) / (55 / 16))
    assert list(G) == ["z", "é"]


def test_random_routing_counts_self_loops_and_routers_fold():
    parts = opened("a"), source({"a": rate(0.1)}), station("q", ONE), hub("r"), SINK
    G = read(model("in r q out, r r, q q, q r", *parts))
    assert dict(G.nodes) == {"q": {"service": 1, "arrival_rate": pytest.approx(0.1)}}
    assert G["q"]["q"]["p"] == pytest.approx(2 / 3)


def test_routing_may_switch_the_class():
    becomes = sub("EmpiricalEntry", *(sub("EmpiricalEntry", value(c), value(0.5)) for c in "ab"))
    entry = sub("ClassSwitchRoutingParameter", value("q"), value(1), becomes)
    routing = {"a": sub("ClassSwitchRoutingStrategy", sub("ClassSwitchRoutingParameter", entry))}
    silent = sub("ServiceTimeStrategy", "<value>null</value>")
    emitter = source({"a": rate(0.5), "b": silent}, routing=routing)
    G = read(model("in q out", opened("a"), opened("b"), emitter, station("q", TWO), SINK))
    assert dict(G.nodes(data="arrival_rate")) == {"a@q": 0.25, "b@q": 0.25}


def test_a_router_stays_where_throughput_is_counted_and_a_transient_start_goes():
    parts = station("p", ONE), station("q", ONE), station("start", ONE), hub("r")
    preload = (
        '<preload><stationPopulations stationName="start">'
        '<classPopulation refClass="a" population="1"/></stationPopulations></preload>'
    )
    G = read(model("start r p r q r", closed("a", 1, "r"), *parts, preload))
    assert (set(G), G.graph["reference"]) == ({"p", "q", "r"}, "r")
    assert qb.exact(G).throughput == pytest.approx(1)


@pytest.mark.parametrize(
    ("times", "mean", "cv"),
    [
        (law("Erlang", 8, 4), 0.5, 0.5),
        (law("GammaDistr", 4, 0.125), 0.5, 0.5),
        (law("HyperExp", 0.75, 3, 1), 0.5, (5 / 3) ** 0.5),
        (law("CoxianDistr", 4, 1, 0.75), 0.5, 2**0.5),
        (law("MMPP2Distr", 5, 1, 3, 1), 0.5, None),
        (law("MAPDistr", [[-4, 0], [0, -1]], [[3.6, 0.4], [0.1, 0.9]]), 0.625, 1.72**0.5),
        (law("PhaseTypeDistr", [[1, 0]], [[-4, 4], [0, -4]]), 0.5, 0.5**0.5),
    ],
)
def test_exact_distributions_as_service_and_arrivals(times, mean, cv):
    G = read(queue({"a": times}, {"a": times}))
    for process in (G.nodes["q"]["service"], G.nodes["q"]["arrivals"]):
        assert (process.mean, process.cv) == pytest.approx((mean, cv or process.cv))
    assert "notes" not in G.graph


@pytest.mark.parametrize(
    ("times", "reference"),
    [
        (law("Uniform", 1, 3), stats.uniform(1, 2)),
        (law("Normal", 1, 2), stats.truncnorm(-0.5, math.inf, 1, 2)),
        (law("Lognormal", -1, 1), stats.lognorm(1, scale=math.exp(-1))),
        (law("Pareto", 3, 2), stats.pareto(3, scale=2)),
        (law("Weibull", 2, 0.7), stats.weibull_min(0.7, scale=2)),
        (law("GammaDistr", 0.5, 3), stats.gamma(0.5, scale=3)),
        (law("DeterministicDistr", 2), stats.norm(2, 0.2)),
    ],
)
def test_matching_moments_needs_consent_and_leaves_a_note(times, reference):
    with pytest.raises(qb.ModelError, match=r"'q' \(class 'a'\): .*--approximate"):
        read(queue({"a": times}))
    G = read(queue({"a": times}), approximate=True)
    process = G.nodes["q"]["service"]
    assert (process.mean, process.cv * process.mean) == pytest.approx(
        (reference.mean(), reference.std())
    )
    assert "approximated" in G.graph["notes"][0]


def test_the_note_reaches_results_and_survives_conversion():
    stations = station("z", ONE, "Delay"), station("q", {"a": law("GammaDistr", 0.5, 3)})
    G = read(model("z q z", closed("a", 2, "z"), *stations), approximate=True)
    qb.write(G, "again.toml")
    for result in (qb.bounds(G), qb.exact(qb.read("again.toml"))):
        assert G.graph["notes"][0] in result.notes


def test_a_bursty_source_that_splits_stays_one_stream():
    parts = source({"a": law("Erlang", 1, 2)}), station("p", ONE), station("q", ONE), SINK
    G = read(model("in p out, in q out", opened("a"), *parts))
    assert G.nodes["in"] == {"service": 0, "servers": math.inf, "arrivals": qb.MAP.erlang(2, 2)}
    assert dict(G["in"]) == {"p": {"p": 0.5}, "q": {"p": 0.5}}


@pytest.mark.parametrize(
    ("put", "discipline"),
    [("TailStrategyPriority", "nonpreemptive"), ("FCFSPRStrategyPriority", "priority")],
)
def test_the_larger_priority_goes_first(put, discipline):
    G = read(queue(TWO, put=put))
    assert G.nodes["b@q"]["priority"] < G.nodes["a@q"]["priority"]
    assert G.nodes["a@q"]["discipline"] == discipline
    tied = read(queue(TWO, put=put).replace('priority="1"', 'priority="0"'))
    assert "discipline" not in tied.nodes["a@q"]


def test_finite_sizes():
    def limit(text):
        return [read(text).nodes["q"].get(key) for key in ("servers", "capacity", "when_full")]

    assert limit(queue(size=3)) == [None, 3, "drop"]
    assert limit(queue(size=3, kind="Delay")) == [3, 3, "drop"]
    assert limit(ring(size=2, rule="BAS blocking")) == [None, 2, "block"]
    assert limit(ring(size=3)) == [None, None, None]
    assert "at most 3 jobs" in read(ring(size=3)).graph["notes"][0]
    assert "regions" not in read(ring(region("z p", -1))).graph


REFUSED = {
    "drops closed jobs": ring(size=2),
    "rule 'waiting queue'": queue(size=2, rule="waiting queue"),
    "blocks a source": queue(size=2, rule="BAS blocking"),
    "LCFS": queue(put="HeadStrategy"),
    "only some are tied": queue(TWO | {"c": rate(1)}, put="TailStrategyPriority").replace(
        'priority="2"', 'priority="1"'
    ),
    "DPSStrategy": queue(kind="PSServer", extra=by_class("PSStrategy", {"a": sub("DPSStrategy")})),
    "maxRunning": queue(kind="PSServer", extra=single("maxRunning", 2)),
    "impatience": queue(extra=by_class("Impatience", {"a": sub("Reneging", rate(1))})),
    "parameter 'setUpTime'": queue(extra=by_class("setUpTime", ONE)),
    "sections": queue(kind="Novelty"),
    "load-dependent service": queue({"a": sub("LoadDependentStrategy")}),
    "disabled service": queue({"a": sub("DisabledServiceTimeStrategy")}),
    "infinite variance": queue({"a": law("Pareto", 1.5, 1)}),
    "replayed": queue({"a": law("Replayer", "times.txt")}),
    "side by side": queue({"a": law("MMPP2Distr", 5, 1, 3, 1)}, servers=2),
    "all zero": queue(routing={"a": chances(out=0)}),
    "sums to 0.9": queue(routing={"a": chances(out=0.9)}),
    "'z', which does not follow": queue(routing={"a": chances(z=1)}),
    "round robin": ring(paths="z p q z, q p", routing={"a": sub("RoundRobinStrategy")}),
    "leave at a sink": ring(SINK, paths="z p q z, q out", routing={"a": chances(z=0.5, out=0.5)}),
    "separate cycles": ring(paths="z p p, z q q"),
    "holds a delay": ring(region("z p", 2)),
    "drops jobs": ring(region("p", 2, '<dropRules jobClass="a" dropThisClass="true"/>')),
    "classConstraint": ring(region("p", 2, '<classConstraint jobClass="a" maxJobsPerClass="1"/>')),
    "leave and enter again": ring(hub("r"), region("p q", 2), paths="z p r q z"),
    "no class": model("", SINK),
    "values are impossible": queue({"a": rate(0)}),
    "not a JSIM model": "<model/>",
}


@pytest.mark.parametrize("feature", REFUSED)
def test_the_rest_is_refused_by_name(feature):
    with pytest.raises(qb.ModelError, match=feature):
        read(REFUSED[feature], approximate=True)


def test_one_message_names_every_feature_even_behind_another():
    fork = node("f", ("Queue", ""), ("ServiceTunnel", ""), ("Fork", ""))
    behind = station("q", {"a": law("Uniform", 1, 2)}, put="RandStrategy")
    with pytest.raises(qb.ModelError, match=r"'f': a fork.*uniform times.*order random"):
        read(model("in f q out", opened("a"), source(ONE), fork, behind, SINK))


def test_jsim_is_not_written():
    with pytest.raises(qb.ModelError, match="only be read"):
        qb.write(qb.cycle([1, 2]), "model.jsimg")


@needs_jsim_samples
@pytest.mark.parametrize(
    ("name", "measure", "exact"),
    [
        ("Closed_3tier", "throughput", 5 / 6),
        ("repair_2servers", "throughput", 1.3324194653872514),
        ("closed_2class_2stat_switch", "throughput", 0.375),
        ("reentrant_erlang", "throughput", 1 / 40),
        ("Open_Tandem", "response_time", 2),
        ("open_class_switch", "response_time", (0.7 / 0.3 + 0.45 / 0.55) / 3),
    ],
)
def test_samples_match_their_exact_values(name, measure, exact):
    result = qb.exact(qb.read(JSIM_SAMPLES / f"{name}.jsimg"))
    assert getattr(result, measure) == pytest.approx(exact, rel=1e-11)


@needs_jsim_samples
def test_samples_without_product_form():
    G = qb.read(JSIM_SAMPLES / "closed_2class_fcfs.jsimg")
    assert [G.nodes[f"Class{k}@Queue 2"]["service"].mean for k in (1, 2)] == pytest.approx([5, 3.2])
    ((_, single_queue),) = qb.read(JSIM_SAMPLES / "open_1class_1stat_mg1fcfs.jsimg").nodes.items()
    service = single_queue["service"]
    assert (single_queue["arrival_rate"], service.mean, service.cv) == pytest.approx((1, 0.5, 2))
    assert qb.read(JSIM_SAMPLES / "1cl_1stat_mm1k.jsimg").nodes["M/M/1/11"]["capacity"] == 11


@needs_jsim_samples
@pytest.mark.parametrize(
    ("name", "features"),
    [
        ("normal_service", "normal times"),
        ("round_robin", "round robin"),
        ("open_1class_3stat_fork", "a fork.*a join"),
        ("mm1-bursty", "several server types.*constant"),
        ("petri_net", "a place.*a transition.*replayed"),
    ],
)
def test_samples_that_are_refused(name, features):
    with pytest.raises(qb.ModelError, match=features):
        qb.read(JSIM_SAMPLES / f"{name}.jsimg")
