"""The logs of load tests: durations, units, row filters and bad rows."""

import json
from contextlib import nullcontext
from pathlib import Path

import numpy as np
import pytest

import qnbounds as qb
from qnbounds._cli import main

pytestmark = [pytest.mark.filterwarnings("error"), pytest.mark.usefixtures("in_a_scratch_folder")]
MILLISECONDS = [21, 5, 340, 48, 17, 90]
SECONDS = pytest.approx([ms / 1000 for ms in MILLISECONDS])


def read(text, column=None, **options):
    Path("log").write_text(text, encoding="utf-8")
    return qb.read_trace("log", column, **options).tolist()


def log(header, *patterns):
    """Return a row for each time, from the patterns in turn."""
    rows = (
        patterns[k % len(patterns)].format(k=k, ms=ms, s=ms / 1000)
        for k, ms in enumerate(MILLISECONDS)
    )
    return "\n".join([*filter(None, [header]), *rows]) + "\n"


K6 = log(
    "metric_name,timestamp,metric_value,check,error,error_code,method,name,status",
    "http_reqs,170000000{k},1.000000,,,,GET,/a,200\n"
    "http_req_duration,170000000{k},{ms}.000000,,,,GET,/a,200\n"
    "data_sent,170000000{k},900.000000,,,,,,\ndata_received,170000000{k},5400.000000,,,,,,",
)
JMETER = log(
    "timeStamp,elapsed,label,responseCode,responseMessage,threadName,success,bytes,Latency",
    '170000000{k},{ms},"log in, out",200,OK,Group 1-1,true,5400,3\n'
    '170000000{k},999,search,Non HTTP response code,"Read\ntimed out",Group 1-2,false,0,0',
)
NGINX = '10.0.0.1 - - [01/Mar/2024:10:00:0{k} +0000] "GET /a HTTP/1.1" 200 54{k} "-" "A (b; c, d)" '


@pytest.mark.parametrize(
    "form",
    [
        *("00:00:00.{ms:03}", "0:00:00.{ms:03}000", "0 days 00:00:00.{ms:03}", "00:00.{ms:03}"),
        *("PT{s}S", "P0DT0H0M{s}S", "rt={s}", "took={ms}ms", "{ms}ms", "{ms} ms", "{s}s"),
        *("{ms}000\u00b5s", "{ms}000.0\u03bcs", "0m{s}s", "{ms} milliseconds"),
    ],
)
@pytest.mark.parametrize(
    ("header", "before"),
    [
        ("bytes,duration", "540{k},"),
        ("", "540{k}\t"),
        ("size wait", "540{k} "),
        ("", ""),
        ("t", ""),
    ],
)
def test_durations_are_read_as_seconds(form, header, before):
    doubt = None
    if form.startswith("{ms} ") and not ({",", "\t"} & set(before)):
        form = form.replace(" ", "")  # a unit after a blank has tests of its own
    if before and not header and (":0" in form or form.startswith("P")):
        doubt = "not from that with '5400'"
    with pytest.warns(UserWarning, match=doubt) if doubt else nullcontext():
        assert read(log(header, before + form)) == SECONDS


def test_long_durations_and_mixed_units():
    text = "1m30s\n1.5 min\n00:01:30\nPT1M30S\n0\n1 days 00:00:01\n1.00:00:01\n1h2m3.5s\n"
    assert read(text) == [90, 90, 90, 90, 0, 86401, 86401, 3723.5]
    assert read("Dauer\n21,5ms\n1,5s\n") == pytest.approx([0.0215, 1.5])
    assert read("t\n5\n7\n2s\n", unit="ms") == [0.005, 0.007, 2]
    with pytest.raises(qb.ModelError, match=r"line 3: '7' has no unit"):
        read("5ms\n6ms\n7\n", skip_bad_rows=True)


@pytest.mark.parametrize("header", ["", "time,value"])
def test_the_time_of_day_is_no_duration(header):
    assert read(log(header, "10:00:0{k},{s}")) == SECONDS
    assert (
        read(header + "".join(f"\n00:00:{k:02},0.{k % 2}5" for k in range(30))) == [0.05, 0.15] * 15
    )


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (log("bytes,duration", "540{k},{ms} ticks of 1/1000"), "'duration' holds '21 ticks"),
        ("bytes,time\n" + "5400,00:00:00.021\n" * 30, r"\['bytes', 'time'\]; choose one"),
        (log("wait,seconds", "{ms}ms,{s}"), r"\['wait', 'seconds'\]; choose one"),
        (log("", "{k},{ms}ms"), "one number or two columns"),
        (log("value,unit", "{ms},ms", "{s},s"), r"differ in 'unit': \['ms', 's'\]"),
        (K6, r"\['http_reqs', 'http_req_duration', 'data_sent', 'data_received'\].*--where"),
        (log("", '{{"status": 200, "rt": {s}}}'), r"keys that hold numbers are \['status', 'rt'\]"),
    ],
)
def test_no_column_is_guessed(text, message):
    with pytest.raises(qb.ModelError, match=message):
        read(text)


def test_a_column_that_is_not_named_like_single_times_is_reported():
    with pytest.warns(UserWarning, match="'bytes' is read as lengths of time"):
        read(log("page,bytes", "a,540{k}"))
    with pytest.warns(UserWarning, match="may be time stamps"):
        read("\n".join(map(str, range(1700, 1900))))
    header = "Timestamp,User Count,Type,Name,Requests/s,50%,95%,Total Average Response Time"
    locust = log(
        header, "1700{k},0,,Aggregated,0.0,N/A,N/A,{s}", "1700{k},5,,Aggregated,9.5,4,9,{s}"
    )
    with pytest.warns(UserWarning, match="running averages"):
        assert read(locust, "Total Average Response Time") == SECONDS


@pytest.mark.parametrize("word", ["timeout", "Timed out", "ERROR", "-", "None", "ReadTimeout"])
@pytest.mark.parametrize(("header", "before"), [("", ""), ("t\n", ""), ("a,t\n", "x,")])
def test_a_failure_in_the_first_row_is_no_header(word, header, before):
    text = header + "".join(f"{before}{cell}\n" for cell in (word, 0.5, 0.7))
    with pytest.raises(qb.ModelError, match=f"line {1 + bool(header)}: '{word}' is not a time"):
        read(text)
    with pytest.warns(UserWarning, match="skipped 1 bad row"):
        assert read(text, skip_bad_rows=True) == [0.5, 0.7]


def test_any_word_below_a_header_is_refused_or_reported():
    for text, column in (("t\noops\n1\n2\n", "t"), ("id,t\n1,oops\n2,1\n3,2\n", 2)):
        with pytest.raises(qb.ModelError, match="line 2: 'oops'"):
            read(text, column)
    with pytest.warns(UserWarning, match="line 2 .* as a heading"):
        read("seconds\noops\n1\n2\n")


def test_the_header_0_of_pandas_is_reported():
    with pytest.warns(UserWarning, match="'0', is read as a heading"):
        assert read(log("0", "{s}")) == SECONDS
    with pytest.warns(UserWarning, match="'0', is read as a time"):
        assert read(log("0", "{ms}")) == [0, *MILLISECONDS]


@pytest.mark.parametrize(
    "where",
    [
        "metric_name=http_req_duration",
        {"metric_name": "http_req_duration", "status": 200},
        {1: ["x", "http_req_duration"]},
    ],
)
def test_k6(where):
    assert read(K6, where=where, unit="ms") == SECONDS


def test_jmeter():
    assert read(JMETER, where={"label": "log in, out"}) == MILLISECONDS
    assert read(JMETER, "Latency", where={"success": True}) == [3] * 6
    with pytest.warns(UserWarning, match="--where label=VALUE"):
        assert len(read(JMETER)) == 12
    with pytest.raises(qb.ModelError, match=r"the first rows have \['log in, out', 'search'\]"):
        read(JMETER, where="label=login")
    with pytest.raises(qb.ModelError, match="did you mean 'label'"):
        read(JMETER, where="lable=search")


@pytest.mark.parametrize(
    ("patterns", "column"),
    [
        ([NGINX + "{s} " + end for end in ("0.02", "0.001, 0.040", "-", "0.001 : 0.040")], 11),
        ([NGINX + "{s} " + end for end in ("0.001, 0.040", "0.001, 0.040", "0.02")], 11),
        ([NGINX + "rt={s} urt=" + end for end in ('"0.02"', '"0.001, 0.040"', "-")], "rt"),
        (["GET,200,{s},0.02", "GET,200,{s},0.02", "GET,200,{s},0.001, 0.040"], 3),
        (["GET {s} ok", "GET {s} ok", "GET {s} ok after a retry"], None),
        (["level=info took={ms}ms", 'level=warn msg="a b" took={ms}ms'], "took"),
        (['{{"status": 200, "data": {{"time": {s}}}}}', '{{"time":"{s}","status":200}}'], "time"),
    ],
)
def test_rows_may_differ_where_the_column_is_whole(patterns, column):
    assert read(log("", *patterns), column) == SECONDS


def test_rows_whose_column_may_have_moved_are_not_read_silently():
    with pytest.raises(qb.ModelError, match=r"line 4: .* 5 cells"):
        read(log("name,size,t,code", *["a,7,{s},200"] * 2, "a,5,7,{s},200"), "t")
    with pytest.warns(UserWarning, match="line 3 .* counted from the left"):
        read(log("", *["a 7 {s} 200"] * 2, "a 5 7 {s} 200"), 3)


def test_bad_rows_are_skipped_only_on_request():
    text = log("", *(NGINX + "1.0 " + end for end in ("{s}", "0.001, 0.040", "{s}", "-")))
    with pytest.raises(qb.ModelError, match=r"line 2: '0.001, 0.040' .*--skip-bad-rows"):
        read(text, 12)
    with pytest.warns(UserWarning, match="skipped 3 bad rows, the first at line 2"):
        assert read(text, 12, skip_bad_rows=True) == [0.021, 0.34, 0.017]


def test_the_report_names_the_column_and_warns_on_standard_error(capsys):
    Path("k6.csv").write_text(K6 + "http_req_duration,1700000009,,,,,GET,/a,0\n")
    command = ["fit", "k6.csv", "--where=metric_name=http_req_duration", "--unit=ms"]
    command.append("--skip-bad-rows")
    assert main(command) == 0
    out, err = capsys.readouterr()
    assert "6 times of column 'metric_value', in seconds" in out
    assert "is short" in err
    assert "is short" not in out
    assert main([*command, "--json"]) == 0
    report = json.loads(capsys.readouterr().out)
    assert (report["column"], report["unit"], report["skipped_rows"]) == ("metric_value", "s", 1)
    assert report["measured"]["mean"] == pytest.approx(np.mean(MILLISECONDS) / 1000)


@pytest.mark.parametrize(
    "where", ['"metric_name=http_req_duration"', '{ 1 = "http_req_duration" }']
)
def test_a_model_file_takes_the_same_options(where):
    Path("k6.csv").write_text(K6)
    trace = f'{{ trace = "k6.csv", where = {where}, unit = "ms", skip_bad_rows = true }}'
    Path("m.toml").write_text(f"[nodes.q]\nservice = 0.01\narrivals = {trace}")
    with pytest.warns(UserWarning, match="short"):
        assert qb.read("m.toml").nodes["q"]["arrivals"].measured_times.tolist() == SECONDS


def test_a_log_that_was_saved_again_reads_the_same():
    header, rows = K6.split("\n", 1)
    assert read(f"{header.upper()}\n{rows}", where="metric_name=http_req_duration") == MILLISECONDS
    with pytest.raises(qb.ModelError, match="differ in 'METRIC_NAME'"):
        read(f"{header.upper()}\n{rows}")
    labels = log("page,t", "caf\u00e9 1,{s}", "cafe\u0301 1,{s}", "caf\u00e9\u00a01,{s}")
    assert read(labels, where={"page": "caf\u00e9 1"}) == SECONDS
    for column in (None, "duration"):
        assert read(log("bytes,duration\n-,", "540{k},{ms}ms"), column) == SECONDS


@pytest.mark.parametrize("pattern", ["{ms} ms", "GET {ms} ms"])
def test_a_unit_after_a_blank_keeps_the_numbers_of_a_stored_model(pattern):
    text = log("", pattern)
    with pytest.warns(UserWarning, match="as they stand, in ms; name that unit"):
        assert read(text) == MILLISECONDS
    assert read(text, unit="ms") == SECONDS
    Path("model.toml").write_text("population = 1\nnodes.a = {service = {trace = 'log'}, to = 'a'}")
    with pytest.warns(UserWarning, match="as they stand|short|poor") as caught:
        mean = qb.read("model.toml").nodes["a"]["service"].mean
    assert mean == pytest.approx(np.mean(MILLISECONDS))
    assert any("as they stand" in str(warning.message) for warning in caught)


def test_a_column_of_units_is_no_part_of_the_times():
    assert read(log("took\tunit", "{ms}\tms"), "took") == MILLISECONDS
    assert read(log("", "{s} s")) == SECONDS


def test_several_units_after_blanks_become_seconds_with_a_warning():
    text = log("", "{ms} ms", "{s} s")
    with pytest.warns(UserWarning, match="all read in seconds"):
        assert read(text) == SECONDS
    assert read(text, unit="s") == SECONDS


def test_a_doubtful_choice_of_column_warns():
    with pytest.warns(UserWarning, match="count as one column, so column 3 is the one with '21'"):
        assert read(log("", "GET 7 ms {ms} 500"), 3) == MILLISECONDS
    with pytest.warns(UserWarning, match="not from that with '21'"):
        read(log("", "00:00:0{k}.5 {ms}"))


def test_an_odd_first_row_of_a_log_is_no_header():
    start = '10.0.0.{k} - - "GET /{k}" 200 540{k} {s}'
    text = log("", start + " 0.001, 0.040", *[start + " {s}"] * 5)
    with pytest.raises(qb.ModelError, match=r"columns hold numbers, \[1, 5, 6, 7, 8\]"):
        read(text)
    with pytest.raises(qb.ModelError, match=r"line 1: '0.001, 0.040' is not a time"):
        read(text, 8)


def test_markup_between_the_measurements_is_passed_over():
    top = '<?xml version="1.0"?>\n<testResults version="1.2">'
    rows = log(top, '<httpSample t="{ms}" lb="home">\n  <url>/a?x=1</url>\n</httpSample>')
    assert read(rows + "</testResults>\n", "t", unit="ms") == SECONDS
    with pytest.raises(qb.ModelError, match="has no 't'"):
        read(rows + '<httpSample lb="home"/>\n', "t")
    top = '{"type":"Metric","data":{"name":"took"},"metric":"took"}'
    points = log(top, '{{"metric":"took","type":"Point","data":{{"value":{ms}}}}}')
    assert read(points, "value", where="metric=took", unit="ms") == SECONDS


def test_the_report_points_out_a_unit_in_the_heading(capsys):
    read(log("duration_ms", "{ms}"))
    assert main(["fit", "log"]) == 0
    assert "--unit ms turns them into seconds" in capsys.readouterr().out
