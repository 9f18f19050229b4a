"""``qnbounds export``."""

import pytest

import qnbounds as qb
from qnbounds._cli import main
from tests.formulations.models import line, optimum, three_tier
from tests.formulations.readers import by_highs


@pytest.fixture(autouse=True)
def in_a_folder_with_models(in_a_scratch_folder):
    cycle = qb.cycle({"a": 1, "b": 2})
    cycle.graph["population"] = 3
    chains = qb.cycle({"a": 1, "b": 2})
    chains.update(qb.cycle({"c": 1, "d": 2}))
    chains.graph["population"] = {"a": 1, "c": 2}
    for name, G in {"cycle": cycle, "tiers": three_tier(), "line": line(), "two": chains}.items():
        qb.write(G, f"{name}.toml")


@pytest.mark.parametrize(
    ("words", "exact"),
    [
        ("-o p.lp", 7 / 15),
        ("-o p.mps", -7 / 15),
        ("-o p.mps --sense min -n 1", 1 / 3),
        ("-o p.lp --measure queue_length:b --level basic", 34 / 15),
        ("-o p.lp --measure tail:b:3 --level faces", 8 / 15),
    ],
)
def test_the_file_holds_what_was_asked(words, exact, tmp_path, capsys):
    assert main(["export", "cycle.toml", *words.split()]) == 0
    found = by_highs(tmp_path / words.split()[1])
    assert found == pytest.approx(exact)
    printed = capsys.readouterr()
    assert printed.out == ""
    assert ("negated" in printed.err) == (found < 0)


def test_the_coarse_grid_gets_a_knot_for_the_tail(tmp_path):
    words = "export cycle.toml -n 400 -o p.lp --measure tail:b:397 --grid coarse --sense min"
    assert main(words.split()) == 0
    assert 0.5 < by_highs(tmp_path / "p.lp") < 15 / 16 + 1e-6


def test_the_reference_sets_the_unit(tmp_path):
    assert main(["export", "tiers.toml", "-n", "4", "-o", "p.lp", "--reference", "web"]) == 0
    at_users = optimum(qb.lr_program(three_tier(), 4), "throughput", "max")
    assert by_highs(tmp_path / "p.lp") == pytest.approx(2 * at_users, rel=1e-5)


def test_a_line_gets_a_morrison_kumar_program(tmp_path):
    assert main(["export", "line.toml", "-n", "6", "-o", "p.lp"]) == 0
    upper = qb.morrison_kumar_bounds(line(), 6).throughput.upper
    assert by_highs(tmp_path / "p.lp") == pytest.approx(upper, rel=1e-5)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("cycle.toml -o p.txt", ".lp, .mps"),
        ("cycle.toml -o p.lp --level pairwize", "did you mean 'pairwise'"),
        ("cycle.toml -o p.lp --grid corse", "coarse"),
        ("cycle.toml -o p.lp --level faces --grid full", "takes no grid"),
        ("cycle.toml -o p.lp --measure utilization:c", "no station 'c'"),
        ("cycle.toml -o p.lp -n 100000000", "the limit is"),
        ("tiers.toml -o p.lp", "no population"),
        ("line.toml -o p.lp -n 3 --level joint", "LR does not apply"),
        ("two.toml -o p.lp --formulation lr", "several chains"),
    ],
)
def test_bad_input_exits_2_and_writes_nothing(words, message, tmp_path, capsys):
    assert main(["export", *words.split()]) == 2
    assert message in capsys.readouterr().err
    assert not list(tmp_path.glob("p.*"))
