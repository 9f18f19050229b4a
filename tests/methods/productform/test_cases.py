"""Every reference case, against its computed, exact and published values."""

import math
from functools import partial

import networkx as nx
import numpy as np
import pytest

import qnbounds as qb
from qnbounds._methods.productform.bounds import multiclass, multiserver, queue_bounds
from qnbounds._methods.productform.bounds.interval_mva import interval_mva
from qnbounds._methods.productform.bounds.successive import coefficients, successively_improving
from qnbounds._methods.productform.closed import NO_DEADLINE, Speeds
from qnbounds._methods.productform.exact.log_convolution import Convolver
from qnbounds._methods.productform.open_traffic import effective_speeds, log_weights
from qnbounds._methods.productform.reduction import reduce_network
from qnbounds._model.validate import validate
from tests.common import sides
from tests.methods.productform.models import CASES, of_case, queues, throughputs

TESTED = set()


def cases(*methods, where=lambda case: True):
    chosen = [case for case in CASES if case["method"] in methods and where(case)]
    TESTED.update(case["id"] for case in chosen)
    return pytest.mark.parametrize("case", chosen, ids=lambda case: case["id"])


def check(case, actual, expected):
    tolerance = case["tolerance"]
    np.testing.assert_allclose(
        np.ravel(actual), np.ravel(expected), tolerance["relative"], tolerance["absolute"]
    )


def check_published(case, actual, key):
    if (atol := case["tolerance"]["published_absolute"]) is not None and key in case["published"]:
        np.testing.assert_allclose(np.ravel(actual), np.ravel(case["published"][key]), 0, atol)


def check_means(case, result, expected):
    if "throughput" in expected:
        check(case, throughputs(result), expected["throughput"])
    for key, name in (("queue_length", lambda r: r), ("open_queue_length", lambda r: ("open", r))):
        if key in expected:
            table = np.reshape(expected[key], (len(expected[key]), -1))
            shown = case["model"].get("reported_station_indices", range(len(table)))
            classes = [name(r) for r in range(table.shape[1])]
            check(case, [[result.queue_length[k, r] for r in classes] for k in shown], table)


def closed_model(G):
    return reduce_network(validate(G)).model


def is_plain(case):
    return not {"chains", "region_station_indices", "service_distribution"} & set(case["model"])


@pytest.mark.parametrize("solve", [qb.mva, qb.convolution, qb.exact])
@pytest.mark.parametrize("case", list(filter(is_plain, CASES)), ids=lambda case: case["id"])
def test_exact_values(case, solve):
    check_means(case, solve(of_case(case)), case["exact"])


@cases("exact", "mixed", "open")
def test_exact_cases(case):
    G, computed = of_case(case), case["computed"]
    result = qb.convolution(G)
    check_means(case, result, computed)
    if case["published"]:
        check_published(case, throughputs(result), "throughput")
        check_published(case, queues(result, 2, range(2)), "queue_length")
    if "log_G" in computed:
        model = closed_model(G)
        table = Convolver(model, NO_DEADLINE).with_queues(list(range(len(model.speeds))))
        check(case, table[-1, -1], computed["log_G"])
    if "a_0_to_3" in computed:
        logs = log_weights(Speeds(3), 1.5, 3) + Speeds(3).log_products(3)
        check(case, np.exp(logs), computed["a_0_to_3"])
        check(
            case, effective_speeds(Speeds(3), 1.5, 3).first(4), computed["effective_rates_1_to_4"]
        )


SINGLE_CLASS = {
    "aba": qb.asymptotic_bounds,
    "bjb": qb.balanced_job_bounds,
    "proportional": qb.proportional_bounds,
    "geometric": partial(qb.geometric_bounds, square_root=False),
    "geometric_sqrt": qb.geometric_bounds,
    **{f"pbh_level_{level}": partial(qb.pbh_bounds, level=level) for level in range(6)},
    **{f"si_level_{level}": partial(qb.si_bounds, level=level) for level in range(1, 6)},
}


@cases("single_class_bounds", "si_bounds", where=is_plain)
def test_single_class_bounds(case):
    G, computed = of_case(case), dict(case["computed"])
    if "geometric_queue_lower" in computed:
        lower, upper = computed.pop("geometric_queue_lower"), computed.pop("geometric_queue_upper")
        recorded = qb.geometric_bounds(G)._ledger._recorded
        found = [sides(b) for m, b in recorded.items() if m.kind == "queue_length" and m.place]
        check(case, found, np.transpose([lower, upper]))
    if "S_1_to_4" in computed:
        moments, alphas, _ = coefficients(multiserver.full_speed(closed_model(G)), 3)
        check(case, moments * 0.4 ** np.arange(4), computed.pop("S_1_to_4"))
        check(case, alphas * 0.4 ** np.arange(1, 4), computed.pop("alpha_0_to_2"))
    for name, expected in computed.items():
        check(case, sides(SINGLE_CLASS[name](G).throughput), expected)


@cases("single_class_bounds", where=lambda case: not is_plain(case))
def test_only_the_asymptotic_bounds_hold_without_product_form(case):
    cv = math.sqrt(case["model"]["squared_coefficient_of_variation"][0])
    G = qb.cycle([qb.MAP.fit(1, cv) if cv > 1 else qb.MAP.erlang(1, 4)] * 2)
    check(case, sides(qb.asymptotic_bounds(G, 4).throughput), case["computed"]["aba"])
    check(case, qb.exact(G, 4).throughput, case["exact"]["throughput"])
    check(case, sides(qb.balanced_job_bounds(of_case(case)).throughput), case["computed"]["bjb"])
    with pytest.raises(qb.NotApplicable, match=r"non-exponential.*asymptotic_bounds"):
        qb.balanced_job_bounds(G, 4)


@cases("multiserver_bounds")
def test_multiserver_bounds(case):
    G, settings, computed = of_case(case), case["model"], case["computed"]
    model, level = closed_model(G), settings["si_level"]
    si = partial(successively_improving, level=level)
    found = {
        "sy_lower": qb.shanthikumar_yao_bounds(G, level=level).throughput.lower,
        "full_speed_upper": qb.shanthikumar_yao_bounds(G, level=level).throughput.upper,
        "split_lower": si(multiserver.split(model, settings["split_into"]))[0],
        "delay_split_lower": qb.multiserver_bounds(G, level=level).throughput.lower,
        "delay_split_exact_inner": qb.multiserver_bounds(G, level=None).throughput.lower,
    }
    if envelope := settings.get("rate_envelope"):
        shares = np.ones(len(model.speeds))
        shares[envelope["station_index"]] = 1 - envelope["a"]
        found["envelope_upper"] = multiserver.envelope_upper(model, level, shares)
    for key, expected in computed.items():
        check(case, found[key], expected)
        check_published(case, found[key], key)
    best = qb.multiserver_bounds(G, level=level, parts=settings["split_into"]).throughput
    check(case, best.lower, computed["split_lower"])
    assert best.upper <= min(found["full_speed_upper"], found.get("envelope_upper", math.inf))


@cases("queue_length_bounds")
def test_queue_length_bounds(case):
    G, computed, shown = of_case(case), case["computed"], case["model"]["reported_station_indices"]
    model, si = closed_model(G), partial(successively_improving, level=5)
    result, demands = qb.queue_length_bounds(G, level=5), model.demands[:, 0]
    check(case, sides(result.throughput), computed["throughput_bounds"])
    # The case picks one bound for each queue, where the public function intersects them.
    least, most = queue_bounds.simple(model, sides(result.throughput))
    for k in np.flatnonzero(demands * result.throughput.upper > 0.8):
        least[k], most[k] = queue_bounds.by_duplicate(model, demands[k], si)
    tied = demands == demands.max()
    cap = queue_bounds.remainder(model, sides(result.throughput), tied, least, most)[1]
    most[tied] = np.minimum(most[tied], cap)
    for key, side in (("queue_lower", least), ("queue_upper", most)):
        check(case, side[shown], computed[key])
        check_published(case, side[shown], key)
    exact = qb.mva(G)
    for k in shown:
        bracket = result.queue_length[k, 0]
        assert least[k] - 1e-7 <= bracket.lower <= exact.queue_length[k, 0] <= bracket.upper
        assert bracket.upper <= most[k] + 1e-7


@cases("multiclass_bounds")
def test_multiclass_bounds(case):
    G = of_case(case)
    model = closed_model(G)
    balanced = multiclass.balanced_job(model)
    found = {
        "aba": (multiclass.asymptotic(model), qb.asymptotic_bounds(G)),
        "bjb": (balanced, qb.balanced_job_bounds(G)),
        "composite": (multiclass.composite(model, balanced.lower), qb.composite_bounds(G)),
        "interval_mva_level_3": (interval_mva(model, 3, NO_DEADLINE), qb.interval_mva_bounds(G)),
    }
    for name, expected in case["computed"].items():
        formula, public = found[name]
        check(case, formula.lower, expected["lower"])
        check(case, np.minimum(formula.upper, found["aba"][0].upper), expected["upper"])
        for r, bracket in enumerate(throughputs(public)):
            assert expected["lower"][r] - 1e-8 <= bracket.lower <= bracket.upper
            assert bracket.upper <= expected["upper"][r] + 1e-8


ESTIMATES = {
    "schweitzer": qb.schweitzer,
    "linearizer": qb.linearizer,
    "chow": qb.chow,
    "algorithm_1": partial(qb.bahadori, algorithm=1),
    "algorithm_2": qb.bahadori,
}


@cases("schweitzer", "linearizer")
def test_estimates_with_multiservers(case):
    result = ESTIMATES[case["method"]](of_case(case))
    check_means(case, result, case["computed"])
    check_published(case, throughputs(result), "throughput")
    check_published(case, queues(result, 2, range(2)), "queue_length")


@cases("approximate_mva")
def test_approximate_mva(case):
    G, jobs = of_case(case), case["model"]["populations"]
    stations = [*range(len(case["exact"]["queue_length"])), "think"]

    def lengths(result):
        return np.array([[result.queue_length[k, r] for k in stations] for r in range(len(jobs))])

    for key, expected in case["computed"].items():
        name, is_error, _ = key.partition("_error_percent")
        result = ESTIMATES[name](G)
        if is_error:
            check(case, 100 * abs(lengths(result) - lengths(qb.mva(G))) / np.c_[jobs], expected)
        else:
            check_means(case, result, expected)


@cases("closed_to_mixed")
def test_closed_to_mixed(case):
    G = of_case(case)
    if "throughput" in case["computed"]:
        check_means(case, qb.closed_to_mixed(G), case["computed"])
        return
    for key, expected in case["computed"].items():
        opened = [("think", int(r)) for r in key.split("_")[2:]]
        check_means(case, qb.closed_to_mixed(G, opened=opened), expected)


@cases("class_switching_and_decoupling")
def test_class_switching_and_decoupling(case):
    model, G = case["model"], nx.DiGraph()
    members = [chain["station_and_service_time_by_class"] for chain in model["chains"]]
    for chain, nodes in zip(model["chains"], members, strict=True):
        for node, (station, time) in nodes.items():
            servers = math.inf if station == "delay" else 1
            G.add_node(node, station=station, service=time, servers=servers, discipline="ps")
        G.add_weighted_edges_from(chain["routing_from_to_probability"], weight="p")
    references = [chain["reference_class"] for chain in model["chains"]]
    jobs = dict(zip(references, model["populations"], strict=True))
    estimate = qb.decoupling(G, jobs, sites=[model["stations"][:3], model["stations"][3:6]])
    assert "['tm2', 'tm4']" in estimate.notes[0]
    for result, expected in ((qb.mva(G, jobs), case["exact"]), (estimate, case["computed"])):
        lengths = [
            [sum(result.queue_length[n] for n in nodes if nodes[n][0] == k) for nodes in members]
            for k in model["stations"]
        ]
        check(case, list(result.chain_throughput.values()), expected["throughput"])
        check(case, lengths, expected["queue_length"])
    alone = case["computed"]["site_1_alone"]
    check(
        case,
        np.array(lengths)[:3, [0, 1, 3]],
        np.c_[alone["queue_length"], alone["open_queue_length"]],
    )


@cases("bottlenecks")
def test_bottlenecks(case):
    limits, computed = qb.bottlenecks(of_case(case)), case["computed"]
    assert list(limits.stations) == computed["bottleneck_indices"]
    check(case, throughputs(limits), computed["limit_throughput"])
    check(case, list(limits.utilization.values()), computed["limit_utilization"])
    if expected := computed.get("limit_queue_length_of_other_stations"):
        check(case, queues(limits, 4, range(3))[1:], expected)


@cases("finite_capacity_regions")
def test_regions(case):
    G, model = of_case(case), case["model"]

    def estimate(capacities):
        pairs = zip(model["region_station_indices"], capacities, strict=True)
        G.graph["regions"] = [{"stations": stations, "capacity": B} for stations, B in pairs]
        return qb.region_estimate(G)

    if "region_capacities" in model:
        result = estimate(model["region_capacities"])
        check_means(case, result, case["computed"])
        for exact, bracket in zip(
            case["exact"]["throughput"], throughputs(result.bounds), strict=True
        ):
            assert exact in bracket
        assert any("Warning" in note for note in result.notes) == ("bad" in case["id"])
        return
    times = [
        [*estimate(run).chain_response_time.values()] for run in model["region_capacities_by_run"]
    ]
    check(case, times, case["computed"]["response_time_by_run"])
    check_published(case, times, "response_time_by_run")
    roomy = estimate([100] * len(model["region_station_indices"]))
    check(
        case, [*roomy.chain_response_time.values()], case["exact"]["response_time_without_regions"]
    )


def test_no_case_is_left_out():
    assert {case["id"] for case in CASES} == TESTED
