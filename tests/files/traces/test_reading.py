"""A trace reads the same however it was saved, and a fault is named with its line."""

import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import qnbounds as qb
from tests.files.damage import damaged, result_or_clear_error

TIMES = [0.25, 1.5, 0.0625, 12.0]
pytestmark = pytest.mark.filterwarnings("error")


@pytest.fixture
def read(tmp_path):
    def read(content, column=None, **options):
        path = tmp_path / "trace.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return qb.read_trace(path, column, **options).tolist()

    return read


@st.composite
def saved_traces(draw):
    """Return ``TIMES`` as some program would save them, and the column to ask for."""
    random = draw(st.randoms(use_true_random=True))
    delimiter, mark = random.choice(",;\t|"), random.choice(".,")
    quoted, named = random.random() < 0.3, random.random() < 0.7
    others = {"id": "17", "query": "café, au lait", "date": "2024-03-01 10:00:00"}
    names = [*random.sample(list(others), random.randint(0, 3)), "durée (s)"]
    random.shuffle(names)
    rows = [[others.get(name, str(time).replace(".", mark)) for name in names] for time in TIMES]
    lines = [
        delimiter.join(f'"{cell}"' if quoted or delimiter in cell else cell for cell in row)
        for row in [names] * named + rows
    ]
    padding = delimiter * (len(names) - 1)
    lines[:0] = random.choice([[], ["Run 7 of the café"], [f"Report{padding}", ""], ["# 1 s"]])
    for _ in range(random.randrange(3)):
        lines.insert(random.randint(0, len(lines)), random.choice(["", padding, "# restart"]))
    end = random.choice(["\n", "\r\n", "\r"])
    encoding = random.choice(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
    column = "durée (s)" if named else names.index("durée (s)") + 1
    content = (end.join(lines) + random.choice(["", end])).encode(encoding)
    return content, column if "id" in names or random.random() < 0.5 else None


@settings(max_examples=300)
@given(saved=saved_traces())
def test_every_way_to_save_gives_the_same_times(read, saved):
    assert read(*saved) == TIMES


@pytest.mark.parametrize(
    ("content", "column"),
    [
        ("# id seconds\n1 0.5\n2 7\n", "seconds"),
        ("#id,seconds\n1,0.5\n2,7\n", "seconds"),
        (",0\n0,0.5\n1,7\n", None),
        ('"","t"\n"1",0.5\n"2",7\n', None),
        ("sep=;\nname;t\nx;0,5\ny;7\n", None),
        ("samples,2\nid,t\n1,0.5\n2,7\n", "t"),
        ("id,t\n,ms\n1,0.5\n2,7\n", "T"),
        ("id;2024\n1;0,5\n2;7\n", "2024"),
        ("Trace,\ntier 1,name\n0.5,x\n7,y\n", None),
        ("id,t\n1,0.5,\n2,7,\n", "t"),
        ('name,t\n"a\nb",5e-1\nc,7\n', "t"),
        ("name,t\nsum,0.5\nsum,7\n", "t"),
        ("| a | t |\n|---|---|\n| x | 0.5 |\n| y | 7 |\n", "t"),
        ("é,é,t\nx,x,0.5\n".encode() + b"\xff,x,7\n", "t"),
    ],
)
def test_particular_layouts(read, content, column):
    assert read(content, column) == [0.5, 7]


def test_the_decimal_mark_settles_what_is_ambiguous(read):
    assert read("1,5\n2,25\n", decimal=",") == [1.5, 2.25]
    assert read("1,5\n2,25\n", 2) == [5, 25]
    assert read('t\n"1,234"\n987\n', decimal=".") == [1234, 987]
    assert read("t\n1.234,5\n0,5\n") == [1234.5, 0.5]


@pytest.mark.parametrize(
    ("content", "column", "message"),
    [
        ("", None, "no numbers"),
        ("1,5\n2,25\n", None, "line 1: .*one number or two columns"),
        ("t\n987\n1,234\n", None, "line 3: .*decimals or thousands"),
        ("a;t\nx;987\nx;1.234\n", None, "line 3: .*decimals or thousands"),
        ("t\n" + "1\n" * 2000 + "1,500\n", None, "line 2002: .*decimal mark"),
        ("t\n1.5\n1,5\n2.5\n", None, "line 3: .*decimal mark of this file is '.'"),
        ('a,t\nx,"1,5"\nx,"2,5"\nx,1.5\n', None, "line 4: .*decimal mark of this file is ','"),
        ("id,t\n1,0.5\n2,0.7\n", None, r"\['id', 't'\]; choose one"),
        ("id,seconds\n1,0.5\n", "secnds", "did you mean 'seconds'"),
        ("t,t\n1,0.5\n", "t", "2 columns are named"),
        ("a,t\n1,0.5\n", 3, "from 1 to 2"),
        ('"a" "t"\n"1" 0.5 7\n"2" 0.6 8\n', "t", "header has 2 cells and the rows have 3"),
        ("0.5,0.7,0.9\n", None, "in one row"),
        ("a,t\nx,1\ny,2,5\nz,3\n", "t", "line 3: .*3 cells"),
        ('a,t\nx,1\n"y,2\nz,3\n', "t", "line 3"),
        ("a,Total time\nx,1\ny,2\nTotal,3\nMax,2\n", None, "line 4: .*summary"),
        ("t\n1\n" + "1" * 2**21, None, "line 3 has over"),
        (b"\x1f\x8b", None, "gzip"),
    ],
    ids=lambda value: str(value)[:30],
)
def test_a_fault_is_named(read, content, column, message):
    with pytest.raises(qb.ModelError, match=f"trace.csv': .*{message}"):
        read(content, column)


@pytest.mark.parametrize("row", [0, 2])
@pytest.mark.parametrize("label", ["", "x,"])
@pytest.mark.parametrize(
    "cell", ["-1", "nan", "inf", "1e999", "n/a", "5ms", "#DIV/0!", "#N/A", "\uff10\uff0e\uff15"]
)
def test_a_bad_time_is_never_skipped(read, cell, label, row):
    cells = ["0.5", "0.7", "0.9", "1.1"]
    cells[row] = cell
    with pytest.raises(qb.ModelError, match=f"line {row + 2}: "):
        read("".join(f"{label}{cell}\n" for cell in ["t", *cells]))


@pytest.mark.parametrize("column", [None, "t"])
@pytest.mark.parametrize("cell", ["", "about 5"])
def test_a_damaged_first_row_is_no_header(read, cell, column):
    with pytest.raises(qb.ModelError, match="line 2: "):
        read(f"a,t\nx,{cell}\ny,0.5\nz,0.7\n", column)


@pytest.mark.parametrize(
    ("content", "count", "message"),
    [
        ("about 0.1\n0.5\n0.7\n", 2, "line 1 .* as a heading"),
        ("a,t\nx,0.5\n#y,0.6\nz,0.7\n", 2, "line 3 .* as comments"),
        ("0.5\n" * 20 + "10\n", 21, "sum of the others"),
    ],
)
def test_a_doubtful_row_is_reported(read, content, count, message):
    with pytest.warns(UserWarning, match=message):
        assert len(read(content)) == count


def test_blocks_lose_no_row_and_no_line_number(read, monkeypatch):
    monkeypatch.setattr("qnbounds._files.traces.reader._BLOCK", 101)
    times = np.random.default_rng(0).exponential(size=500).tolist()
    names = ["x", '"two\nlines"', "\n# a comment\ny", "sum", "x"] * 100
    text = "name,t\n" + "".join(f"{name},{t}\n" for name, t in zip(names, times, strict=True))
    assert read(text + "sum,1\nsum,2\n") == [*times, 1, 2]
    with pytest.raises(qb.ModelError, match="line 802: 'oops'"):
        read(text + "x,oops\n")


def test_too_many_times_are_refused(read, monkeypatch):
    monkeypatch.setattr("qnbounds._files.traces.reader.MAX_TIMES", 10)
    with pytest.raises(qb.ModelError, match="over 10 times"):
        read("1\n" * 11)


@settings(max_examples=300)
@given(saved=saved_traces(), data=st.data())
def test_a_damaged_trace_gives_times_or_a_clear_error(read, saved, data):
    content, column = saved
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        times = result_or_clear_error(read, data.draw(damaged(content)), column)
    assert times is None or all(0 <= time < np.inf for time in times)
