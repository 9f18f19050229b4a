"""LP and MPS files, read by other programs."""

import numpy as np
import pytest
from scipy import sparse

import qnbounds as qb
from qnbounds.solvers.highs import silent_highs
from tests.formulations.models import CASES, optimum, program_of, three_tier
from tests.formulations.readers import READERS, by_highs

each_reader = pytest.mark.parametrize("reader", READERS)
each_format = pytest.mark.parametrize("suffix", [".lp", ".mps"])


def exported_bound(program, path, reader, measure="throughput", sense="max"):
    program.write(path, measure=measure, sense=sense)
    return reader(path) * (-1 if (path.suffix, sense) == (".mps", "max") else 1)


@each_reader
@pytest.mark.parametrize("case", CASES)
def test_readers_reach_our_optimum(case, reader, tmp_path):
    program = program_of(case)
    for sense in ("min", "max"):
        ours = optimum(program, "throughput", sense)
        for name in ("program.lp", "program.mps"):
            theirs = exported_bound(program, tmp_path / name, reader, sense=sense)
            assert theirs == pytest.approx(ours, rel=2e-5)


@each_format
@pytest.mark.parametrize(
    ("measure", "exact"),
    [
        ("throughput", 7 / 15),
        (("utilization", "b"), 14 / 15),
        (("queue_length", "b"), 34 / 15),
        (("tail", "b", 2), 12 / 15),
    ],
)
@pytest.mark.parametrize("sense", ["min", "max"])
def test_objectives_are_in_the_users_units(measure, exact, sense, suffix, tmp_path):
    # The program of two exponential queues is exact: Pr(n at b) = 2^n / 15.
    program = qb.lr_program(qb.cycle({"a": 1, "b": 2}), 3)
    found = exported_bound(program, tmp_path / f"p{suffix}", by_highs, measure, sense)
    assert found == pytest.approx(exact)


@each_format
@pytest.mark.parametrize("case", ["triple", "faces"])
def test_every_row_arrives_with_every_digit(case, suffix, tmp_path):
    program, highs = program_of(case), silent_highs()
    program.write(tmp_path / f"p{suffix}")
    highs.readModel(str(tmp_path / f"p{suffix}"))
    lp = highs.getLp()
    assert len(set(lp.row_names_)) == program.rows
    assert np.array_equal(lp.row_upper_, program.rhs)
    assert np.array_equal(np.isinf(lp.row_lower_), program.is_inequality)
    parts = lp.a_matrix_.value_, lp.a_matrix_.index_, lp.a_matrix_.start_
    read = sparse.csc_array(parts).toarray()
    written = program.matrix.toarray()
    # An LP reader numbers the columns in the order in which it meets them.
    assert sorted(map(tuple, read.T)) == sorted(map(tuple, written.T[written.any(axis=0)]))


@each_reader
@each_format
@pytest.mark.parametrize(
    "names",
    [("users", "a b", "a_b"), ("x\nend\n", "é \\ *\r\x1b[0m", "=cmd()" * 200), (1, "1", (1,))],
)
def test_names_cannot_collide_or_break_the_file(names, suffix, reader, tmp_path):
    G = three_tier(names=names)
    upper = qb.lr_bounds(G, 5, level="basic", measures=[("queue_length", names[2])])
    program = qb.lr_program(G, 5, level="basic")
    found = exported_bound(program, tmp_path / f"p{suffix}", reader, ("queue_length", names[2]))
    assert found == pytest.approx(upper.queue_length[names[2]].upper, rel=2e-5)


@each_reader
@each_format
@pytest.mark.parametrize("unit", [1e10, 1e-16])
def test_the_time_unit_leaves_utilization_alone(unit, suffix, reader, tmp_path):
    program = qb.lr_program(qb.cycle({"a": unit, "b": 2 * unit}), 3)
    found = exported_bound(program, tmp_path / f"p{suffix}", reader, ("utilization", "a"))
    assert found == pytest.approx(7 / 15)


@pytest.mark.parametrize("unit", [1e10, 1e-16])
def test_an_objective_that_solvers_misjudge_is_flagged(unit, tmp_path):
    program = qb.lr_program(qb.cycle([unit, 2 * unit]), 3)
    with pytest.warns(UserWarning, match="time unit") as caught:
        program.write(tmp_path / "p.lp")
    assert caught[0].filename == __file__
    assert "Warning: the objective's largest" in (tmp_path / "p.lp").read_text()


@each_reader
@each_format
def test_an_objective_of_zero_is_written(suffix, reader, tmp_path):
    program = qb.lr_program(qb.cycle({"a": 1, "b": 2}), 3)
    assert exported_bound(program, tmp_path / f"p{suffix}", reader, ("tail", "b", 9)) == 0


def test_only_a_negated_objective_says_so(tmp_path):
    program = program_of("basic")
    for name, sense in [("a.mps", "max"), ("b.mps", "min"), ("c.lp", "max")]:
        program.write(tmp_path / name, sense=sense)
        text = (tmp_path / name).read_text()
        assert ("* The objective is NEGATED" in text) == (name == "a.mps")
        assert "OBJSENSE" not in text
        assert "station 2 is 'db'" in text


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("p.txt", {}, r"end it with \.lp or \.mps"),
        ("p.lp", {"sense": "maximum"}, "did you mean 'max'"),
        ("p.lp", {"measure": "thruput"}, "did you mean 'throughput'"),
        ("p.lp", {"measure": ("utilization", "dB")}, "did you mean 'db'"),
    ],
)
def test_a_bad_request_leaves_the_old_file(name, options, message, tmp_path):
    (tmp_path / name).write_text("old")
    with pytest.raises(qb.ModelError, match=message):
        program_of("basic").write(tmp_path / name, **options)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


@pytest.mark.parametrize("path", [None, 3, "a\0.lp", "no/such/folder/p.lp"])
def test_a_bad_path_is_a_clear_error(path):
    with pytest.raises(qb.ModelError, match=r"path|cannot write"):
        program_of("basic").write(path)
