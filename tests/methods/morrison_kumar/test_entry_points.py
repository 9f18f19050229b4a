"""Priority networks through ``bounds``, ``exact``, ``compare``, model files and the command."""

import json

import pytest

import qnbounds as qb
from qnbounds._cli import main
from tests.common import ROOT, holds
from tests.methods.morrison_kumar.cases import BURSTY, CASES, case_graph, lu_kumar
from tests.methods.morrison_kumar.chain import exact_law

EXAMPLES = ROOT / "examples"


@pytest.mark.parametrize("case", CASES, ids=lambda case: case["id"])
def test_bounds_and_exact_on_the_reference_cases(case):
    G, expected = case_graph(case), case["exact_throughput"]
    lower, upper = case["brackets"]["faces"]
    gap = max(0.01, upper / lower - 1 + 1e-5)
    bracket = qb.bounds(G, gap=gap, time_limit=600).throughput
    assert bracket.gap <= gap
    if isinstance(expected, list):
        assert all(holds(bracket, value) for value in expected)
    else:
        assert holds(bracket, expected)
        assert qb.exact(G).throughput == pytest.approx(expected, rel=1e-8)


def test_a_shared_fcfs_station_gets_the_any_policy_bracket():
    fcfs, unknown = (
        qb.reentrant_line("ABAB", [0.3, 0.6, 0.7, 0.35], policy=p) for p in ("fcfs", "any")
    )
    bracket, widest = (qb.morrison_kumar_bounds(G, 4).throughput for G in (fcfs, unknown))
    assert exact_law(fcfs, 4).throughput("b1") in bracket
    assert (bracket.lower, bracket.upper) == pytest.approx((widest.lower, widest.upper), rel=1e-6)


def test_a_priority_at_one_station_narrows_the_any_policy_bracket():
    def line(policy):
        return qb.reentrant_line("ABBA", [0.1, 0.6, 0.1, 0.6], policy=policy)

    mixed = line({"A": "fbfs", "B": "fcfs"})
    bracket = qb.morrison_kumar_bounds(mixed, 5).throughput
    assert exact_law(mixed, 5).throughput("b1") in bracket
    assert bracket.gap < qb.morrison_kumar_bounds(line("any"), 5).throughput.gap / 2


def test_bounds_beyond_the_reach_of_the_chain():
    bracket = qb.bounds(lu_kumar(), 10**6, gap=0.02).throughput
    assert bracket.lower_source.method.startswith("morrison-kumar")
    assert 0.8235 < bracket.lower < bracket.upper < 0.83334


@pytest.mark.parametrize("policy", ["fbfs", "lbfs"])
def test_bursty_service_against_the_chain_at_a_larger_population(policy):
    line = qb.reentrant_line("ABA", [qb.MAP.erlang(0.3, 2), BURSTY, 0.35], policy=policy)
    exact, curves = qb.exact(line, 40), qb.throughput_curves(line)
    assert exact.throughput in curves.at(40)
    for level in ("quadratic", "pairs", "faces"):
        result = qb.morrison_kumar_bounds(line, 40, level=level)
        assert exact.throughput in result.throughput
        assert exact.queue_length["b2"] in result.queue_length["b2"]
    assert result.throughput.gap < 0.1


def test_compare_flags_mva_on_the_lu_kumar_line():
    comparison = qb.compare(lu_kumar(), 20)
    assert 0.825186 in comparison["Morrison-Kumar"].result.throughput
    assert comparison["MVA"].outside


def test_compare_intersects_with_linear_reduction():
    comparison = qb.compare(qb.cycle([BURSTY, 0.5, 0.55]), 10, gap=0.05)
    first, second = (comparison[name].result.throughput for name in ("Morrison-Kumar", "LR"))
    assert comparison.bounds.throughput.gap <= (first & second).gap < 0.05


@pytest.mark.parametrize("suffix", [".toml", ".json"])
def test_model_files_carry_stations_and_priorities(tmp_path, suffix):
    qb.write(lu_kumar(), tmp_path / f"line{suffix}")
    for path in (tmp_path / f"line{suffix}", EXAMPLES / "lu-kumar.toml"):
        assert qb.exact(qb.read(path), 20).throughput == pytest.approx(0.825186, rel=1e-6)


def test_the_command_gives_the_verdict(capsys):
    assert main(["curves", str(EXAMPLES / "lu-kumar.toml"), "--json"]) == 0
    printed = json.loads(capsys.readouterr().out)
    assert printed["verdict"] == "not efficient"
    assert printed["limit"]["upper"] == pytest.approx(1 / 1.2)
