"""The conic solver against closed forms and Clarabel, and its cuts against exact arithmetic."""

from fractions import Fraction
from types import SimpleNamespace

import numpy as np
import pytest
from scipy import sparse

from qnbounds._methods.moments.cuts import with_cuts
from qnbounds._support.deadline import Deadline
from qnbounds.formulations import Boxes, Program
from qnbounds.solvers import certify
from qnbounds.solvers.conic import (
    StandardForm,
    Structure,
    Task,
    minimize_together,
    solve_by_clarabel,
)
from qnbounds.solvers.conic.cones import Cones, Scaling
from qnbounds.solvers.conic.schur import BlockFactor, BlockLayout
from qnbounds.solvers.interface import Limits


def matrices(size, rows):
    entries = sparse.csr_array(np.array(rows, dtype=float))
    return SimpleNamespace(size=size, entries=entries, magnitude=abs(entries))


def linear(rows, rhs, is_inequality, mass_of, ratio):
    matrix = sparse.csr_array(np.array(rows, dtype=float))
    return Program(
        matrix=matrix,
        magnitude=abs(matrix),
        rhs=np.array(rhs, dtype=float),
        is_inequality=np.array(is_inequality),
        row_scale=np.ones(len(rhs)),
        group_of=np.zeros(len(ratio), dtype=int),
        group_is_full=np.array([True]),
        tables=(),
        families=(),
        objective=None,
        recipe={},
        boxes=Boxes(np.array(mass_of), np.array(ratio, dtype=float)),
    )


def random_moments(seed, cells=12):
    """The moments 0 to 4 on cells of [0, 1], with random rows that one law satisfies."""
    rng, columns = np.random.default_rng(seed), np.eye(5 * cells)
    law = np.concatenate([(rng.random(9) ** np.arange(5)[:, None]).mean(1) for _ in range(cells)])
    starts = np.arange(0, 5 * cells, 5)
    mixed = rng.normal(size=(10, 5 * cells)) * (rng.random((10, 5 * cells)) < 0.1)
    equations = np.vstack([columns[starts].sum(0), mixed, mixed[0] + mixed[1]])
    falling = [columns[s + k + 1] - columns[s + k] for s in starts for k in range(4)]
    wide = rng.random((2, 5 * cells))
    rows = np.vstack([equations, wide, falling])
    rhs = np.r_[1, (rows @ law / cells)[1:14], np.zeros(len(falling))]
    program = linear(rows, rhs, np.arange(len(rows)) >= 12, starts.repeat(5), np.ones(5 * cells))
    hankel = [columns[s + k] for s in starts for k in (0, 1, 2, 2, 3, 4)]
    pooled = [columns[s + k] + columns[s + 5 + k + 1] for s in starts[:-1] for k in (0, 1, 2)]
    local = [columns[s + k] for s in starts for k in (1, 2, 3)]
    batches = [matrices(2, pooled), matrices(3, hankel), matrices(2, local)]
    return program, batches, rng.normal(size=5 * cells)


def solve(program, batches, costs, seconds=np.inf):
    task = Task(Structure(StandardForm(program, batches)), costs)
    return minimize_together([task], Deadline.after(seconds), lambda runs: [runs[0].error > 1e-8])[
        0
    ]


def proven(program, batches, costs, attempt):
    cut, multipliers = with_cuts(program, batches, attempt.factors)
    return certify(cut, costs, np.r_[attempt.multipliers, multipliers])


@pytest.mark.parametrize("largest", [10, 1e5, 1e9])
def test_the_second_moment_is_at_least_the_square_of_the_mean_however_large_the_box(largest):
    program = linear([[1, 0, 0], [0, 1, 0]], [1, 3], [False] * 2, [0] * 3, [1, largest, largest**2])
    batches, costs = [matrices(2, np.eye(3))], np.array([0.0, 0, 1])
    assert 9 - 1e-6 < proven(program, batches, costs, solve(program, batches, costs)) <= 9


@pytest.mark.parametrize("seed", range(5))
def test_the_certificate_reaches_the_optimum_of_clarabel(seed):
    program, batches, costs = random_moments(seed)
    other = solve_by_clarabel(StandardForm(program, batches), costs, Limits(Deadline.after(np.inf)))
    for attempt in (solve(program, batches, costs), other):
        assert proven(program, batches, costs, attempt) == pytest.approx(
            costs @ other.point, abs=1e-5
        )


def test_a_run_with_no_time_still_gives_a_true_bound():
    program, batches, costs = random_moments(0)
    late, full = (solve(program, batches, costs, seconds) for seconds in (0, np.inf))
    assert late.status == "time limit"
    assert -np.inf < proven(program, batches, costs, late) < full.bound


def test_an_unbounded_program_ends_with_nothing_proven():
    program = linear([[1, 0, 0]], [1], [False], [0] * 3, [1, np.inf, np.inf])
    attempt = solve(program, [matrices(2, np.eye(3))], np.array([0.0, -1, -1]))
    assert attempt.status != "optimal"


def test_the_scaling_takes_slack_and_multiplier_to_one_point():
    cones, rng = Cones(3, {2: 4, 5: 2}), np.random.default_rng(0)
    s, z, direction = (cones.identity + rng.normal(size=cones.length) / 9 for _ in range(3))
    scaling = Scaling(cones, s, z)
    assert scaling.scale_slack(s) == pytest.approx(scaling.point)
    assert scaling.scale_multiplier(z) == pytest.approx(scaling.point)
    edge = scaling.point - scaling.longest_step(-direction, 10) * direction
    least = min(np.linalg.eigvalsh(batch.unpack(edge)).min() for batch in cones.batches)
    assert min(least, edge[:3].min()) == pytest.approx(0, abs=1e-12)


@pytest.mark.parametrize(("rank", "density", "is_squared"), [(8, 1, False), (400, 0.01, True)])
def test_the_factor_of_blocks_solves_their_sum(rank, density, is_squared):
    rng, count, step = np.random.default_rng(1), 1500, 5 * rank // 8
    terms = []
    for start in range(0, count, step):
        own = np.zeros((count, rank))
        rows = np.unique(np.r_[start : min(start + 150 + step, count), count - 5 : count])
        own[rows] = rng.normal(size=(len(rows), rank)) * (rng.random((len(rows), rank)) < density)
        own[rows, rows % rank] = rng.normal(size=len(rows))
        terms.append(own)
    layout = BlockLayout(sparse.csc_array(np.hstack(terms)), np.full(len(terms), rank))
    whole, blocks = np.zeros((count, count)), []
    for own, rows, squared in zip(terms, layout.rows, layout.is_squared, strict=True):
        root = np.eye(rank) + rng.normal(size=(rank, rank)) / rank
        block = own[rows] @ root
        whole[np.ix_(rows, rows)] += block @ block.T
        blocks.append(block @ root.T if squared else block)
    rhs = whole @ rng.normal(size=count)
    assert len(layout.fronts) > 1
    assert layout.is_squared.any() == is_squared
    assert whole @ BlockFactor(layout, blocks, 1e-14, lambda: None).solve(rhs) == pytest.approx(rhs)


@pytest.mark.parametrize("size", [1e-200, 1e-9, 1, 1e200])
def test_a_cut_holds_in_exact_arithmetic_up_to_its_magnitude(size):
    """The matrix is that of the single point 1, and V is nearly in its null space."""
    program = linear([[1, 0, 0]], [1], [False], [0] * 3, [1] * 3)
    for seed in range(40):
        first = np.random.default_rng(seed).random()
        factors = [size * np.array([[first, -first * (1 + 1e-9), 1e-170]])]
        cut, _ = with_cuts(program, [matrices(2, np.eye(3))], factors)
        excess = sum(map(Fraction, cut.matrix[[1]].data))
        assert excess <= 2.0**-50 * cut.magnitude[[1]].sum()
