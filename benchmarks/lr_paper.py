"""The case studies of Casale, Mi and Smirni beside ours: python -m benchmarks.lr_paper

Errors are X / lower - 1 and 1 - X / upper, in percent. The paper does not print its fitted MAPs,
so its rows with autocorrelation are for slightly different models.
"""

import qnbounds as qb
from benchmarks.common import is_quick, print_table
from benchmarks.lr_models import balbo_with_mmpp16, table_8_model, web_farm
from tests.methods.lr.models import two_queues

SECONDS = 5
# The paper's errors in percent, at 10, 25 and 100 jobs.
TABLE_5 = {
    ("E2", "E2"): [(1, 0), (1, 0), (0, 0)],
    ("E2", "H2"): [(1, 8), (2, 5), (2, 0)],
    ("H2", "E2"): [(1, 0), (0, 0), (0, 0)],
    ("H2", "H2"): [(1, 9), (1, 6), (1, 1)],
    ("MAP", "E2"): [(1, 0), (1, 0), (0, 0)],
    ("MAP", "H2"): [(1, 9), (1, 6), (1, 1)],
    ("E2", "MAP"): [(0, 11), (0, 11), (0, 10)],
    ("H2", "MAP"): [(0, 5), (0, 5), (0, 6)],
    ("MAP", "MAP"): [(0, 11), (0, 11), (0, 10)],
}
TABLE_6 = {
    (2, 0): [(0, 1), (0, 1), (0, 0)],
    (2, 0.25): [(0, 2), (0, 1), (0, 0)],
    (2, 0.5): [(0, 2), (0, 1), (0, 0)],
    (2, 0.75): [(0, 2), (0, 2), (0, 1)],
    (2, 0.99): [(0, 2), (0, 2), (0, 2)],
    (4, 0): [(0, 5), (1, 3), (1, 0)],
    (4, 0.25): [(0, 5), (1, 4), (1, 1)],
    (4, 0.5): [(0, 6), (0, 4), (1, 2)],
    (4, 0.75): [(0, 6), (0, 5), (1, 3)],
    (4, 0.99): [(0, 6), (0, 6), (0, 6)],
    (8, 0): [(0, 12), (1, 10), (2, 4)],
    (8, 0.25): [(0, 12), (1, 10), (2, 5)],
    (8, 0.5): [(0, 12), (1, 11), (2, 7)],
    (8, 0.75): [(0, 12), (0, 12), (1, 9)],
    (8, 0.99): [(0, 13), (0, 13), (0, 13)],
}
TABLE_8 = {
    0: [(3, 0), (1, 0), (0, 0)],
    1: [(3, 2), (2, 0), (0, 0)],
    2: [(4, 11), (5, 9), (9, 3)],
    3: [(4, 15), (7, 12), (11, 4)],
}
# The paper's gaps in percent, at 10, 25, 100 and 250 jobs.
TABLE_9 = {
    10: [18.7, 14.1, 9.8, 8.9],
    13: [18.9, 14.3, 9.7, 8.8],
    16: [18.1, 13.7, 8.9, 8.5],
    19: [18.0, 13.8, 8.9, 8.0],
}


def errors(G, jobs, exact, **options):
    bracket = qb.lr_bounds(G, jobs, time_limit=SECONDS, progress=False, **options).throughput
    assert bracket.lower * (1 - 1e-9) <= exact <= bracket.upper * (1 + 1e-9)
    return 100 * (exact / bracket.lower - 1), 100 * (1 - exact / bracket.upper)


def worst(pairs, digits):
    return ", ".join(f"{abs(max(side)):.{digits}f}" for side in zip(*pairs, strict=True))


def case_row(name, G, published):
    solved = [(jobs, qb.exact(G, jobs).throughput) for jobs in (10, 25, 100)]
    basic = [errors(G, *point, level="basic", grid="full") for point in solved]
    refined = [errors(G, *point, gap=1e-3) for point in solved]
    return name, worst(published, 0), worst(basic, 1), worst(refined, 3)


def farm_row(stations, published):
    cells = []
    for jobs, gap in zip((10, 25, 100, 250), published, strict=True):
        result = qb.lr_bounds(web_farm(stations), jobs, gap=1e-3, time_limit=SECONDS)
        cells.append(f"{100 * result.throughput.gap:.2f} ({gap})")
    return stations, *cells


def many_phases_row(jobs):
    G = balbo_with_mmpp16()
    exact = qb.exact(G, jobs).throughput
    basic = errors(G, jobs, exact, level="basic", grid="full")
    return jobs, worst([basic], 2), worst([errors(G, jobs, exact, gap=1e-3)], 3)


def main():
    part = slice(1 if is_quick(__doc__) else None)
    cases = {
        "Table 5": [("/".join(key), two_queues(*key), row) for key, row in TABLE_5.items()],
        "Table 6": [
            (f"CV {cv}, decay {decay}", two_queues("MAP", "MAP", cv, decay), row)
            for (cv, decay), row in TABLE_6.items()
        ],
        "Table 8": [(f"{maps} MAPs", table_8_model(maps), row) for maps, row in TABLE_8.items()],
    }
    for title, rows in cases.items():
        header = "worst of N = 10, 25, 100", "paper", "`basic`", "refined"
        print_table(title, header, (case_row(*row) for row in rows[part]))
    farms = (farm_row(*row) for row in list(TABLE_9.items())[part])
    print_table("Table 9: gap (the paper's)", ("stations", "N = 10", "25", "100", "250"), farms)
    rows = map(many_phases_row, (2, 10, 25, 50)[part])
    print_table("Balbo's model with an MMPP(16)", ("N", "`basic`", "refined"), rows)


if __name__ == "__main__":
    main()
