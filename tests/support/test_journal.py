import json
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest

from qnbounds._support.errors import ModelError
from qnbounds._support.journal import open_journal, read_journal

WORK = {"model": "caf\u00e9", "sizes": (1, 2)}
RESULTS = {str(n): {"value": n / 3, "name": "a\nb\u2028"} for n in range(3)}


def finish(path, work=WORK, kind="test"):
    """Run the work to its end, and return the keys that had to be computed."""
    with open_journal(path, kind, work) as journal:
        left = [key for key in RESULTS if key not in journal.results]
        for key in left:
            journal.append(key, RESULTS[key])
        assert journal.results == RESULTS
    return left


@pytest.fixture
def path(tmp_path):
    finish(tmp_path / "results.jsonl")
    return tmp_path / "results.jsonl"


def test_a_run_killed_at_any_byte_resumes_to_the_same_file(path, monkeypatch):
    monkeypatch.setattr("os.fsync", lambda _: None)
    whole = path.read_bytes()
    ends = [k for k, byte in enumerate(whole) if byte == ord("\n")][1:]
    for size in range(len(whole) + 1):
        path.write_bytes(whole[:size])
        assert finish(path) == [key for key, end in zip(RESULTS, ends, strict=True) if size < end]
        assert path.read_bytes() == whole


def test_a_key_is_stored_once(path):
    whole = path.read_bytes()
    with open_journal(path, "test", WORK) as journal:
        journal.append("1", {"value": 99})
    assert path.read_bytes() == whole


def test_no_path_keeps_results_in_memory():
    assert finish(None) == list(RESULTS)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda data: data.replace(b"[1, 2]", b"[1, 3]"), "other work: its 'sizes' is"),
        (lambda data: data.replace(b'"test"', b'"sweep"'), "not the result file of a test"),
        (lambda data: data.replace(b'"format": 1', b'"format": 2'), "upgrade"),
        (lambda data: data.replace(b'"format": 1', b'"format": "1"'), "first line is damaged"),
        (lambda data: data.replace(b'"key": "1"', b'"key: "1"'), "line 3 of"),
        (lambda data: data.decode().encode("utf-16"), "not UTF-8"),
        (lambda _: b"my only copy of a thesis", "not the result file"),
        (lambda _: b"[" * 100_000 + b"\n", "not the result file"),
    ],
)
def test_any_other_file_is_refused_and_left_as_it_is(path, change, message):
    data = change(path.read_bytes() + b'{"key": "torn')
    path.write_bytes(data)
    with pytest.raises(ModelError, match=message):
        finish(path)
    assert path.read_bytes() == data


@pytest.mark.parametrize(
    "change",
    [
        lambda text: text.encode("utf-8-sig"),
        lambda text: text.replace("\n", "\r\n\r\n").encode(),
        lambda text: (text + text).encode(),
        lambda text: text.encode() + b"\0" * 40,
    ],
)
def test_a_file_that_was_saved_again_still_resumes(path, change):
    path.write_bytes(change(path.read_text()))
    assert finish(path) == []


def test_reading_changes_nothing(path):
    data = (path.read_text() + '{"key": "torn').encode("utf-16")
    path.write_bytes(data)
    assert read_journal(path, "test") == (json.loads(json.dumps(WORK)), RESULTS)
    assert path.read_bytes() == data


def test_two_runs_cannot_write_one_file(path):
    script = (
        "import sys; from qnbounds._support.journal import open_journal\n"
        "with open_journal(sys.argv[1], 'test', {}): pass"
    )
    with open_journal(path, "test", WORK):
        read_journal(path, "test")  # closing the file again must not release the lock
        other = subprocess.run(
            [sys.executable, "-c", script, str(path)],
            capture_output=True,
            text=True,
        )
    assert "another run is writing to it" in other.stderr


def test_paths_that_are_no_files(tmp_path):
    for bad in (tmp_path, tmp_path / "absent" / "file", "a\0b", 3):
        with pytest.raises(ModelError, match=r"cannot write|name of a file"):
            finish(bad)
    with pytest.raises(ModelError, match="cannot read"):
        read_journal(tmp_path / "absent", "test")


def test_two_threads_cannot_write_one_file_by_any_name(path):
    link = path.with_name("link.jsonl")
    link.symlink_to(path)
    with open_journal(path, "test", WORK), ThreadPoolExecutor(1) as pool:
        for name in (path, link):
            assert "another run" in str(pool.submit(finish, name).exception())
    assert finish(link) == []
    assert set(path.parent.iterdir()) == {path, link}
