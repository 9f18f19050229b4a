"""The command's advice is something that can be typed at a shell."""

import re
import shlex
from pathlib import Path

import pytest

import qnbounds as qb
from qnbounds import _cli
from qnbounds._cli import output
from qnbounds._cli.wording import reworded
from qnbounds._planning import running

PYTHON = re.compile(r'\w\(\)|\w\(\w+[=,]|\w="|\{node: jobs\}|when read')
FILES = {
    "vague.toml": "[nodes.a]\nservice = [1, 2]",
    "word.toml": "[nodes.a]\nservice = 'slow'",
    "listed.toml": "[nodes.a]\nservice = 1\nto = ['a']",
    "exit.toml": "[nodes.a]\nservice = 1\narrival_rate = 0.5\nto = { a = 0.1, exit = 0.9 }",
    "stuck.toml": "[nodes.a]\nservice = 1\nto = 'b'\n[nodes.b]\nservice = 1",
    "unit.toml": "[nodes.a]\nservice = 8ms",
    "endless.toml": "[nodes.a]\nservice = 1\nservers = infinity",
}


@pytest.mark.parametrize(
    ("line", "advice"),
    [
        ("bounds line.toml -n 3 --level joint", "`qnbounds bounds MODEL` picks"),
        ("bounds line.toml -n 3 --level joint", "add --formulation moments for its level"),
        ("curves bursty.toml", "`qnbounds bounds MODEL` picks"),
        (
            "export chains.toml -n web=1,batch=1 -o a.lp --level joint",
            "`qnbounds bounds MODEL` picks",
        ),
        ("export bursty.toml -n 1e6 -o a.lp", "use --grid coarse or a lower --level"),
        ("study line.toml -n 3 --levels joint --solvers frontal", "`qnbounds bounds MODEL` picks"),
        ("bounds bursty.toml -n 9 --time-limit 0", "A larger --time-limit"),
        ("bounds cycle.toml", "with -n"),
        ("bounds chains.toml -n 3", "-n NODE=JOBS,NODE=JOBS"),
        ("bounds vague.toml -n 3", "{ mean = 0.02, cv = 4 }"),
        ("bounds unit.toml -n 3", "the one unit"),
        ("bounds word.toml -n 3", "{ mean = 0.02, cv = 4 }"),
        ("bounds listed.toml -n 3", "to = { node = probability }"),
        ("bounds exit.toml", "leave it out: open jobs exit"),
        ("bounds stuck.toml -n 3", "node 'b' has no `to`"),
        ("bounds cycle.toml -n 3 --vary cpu.servers=1..4", "as 1:4"),
        ("bounds cycle.toml -n 3 --vary cpu.service.mean=0.5-2", "as 0.5:2"),
        ("bounds cycle.toml -n 3 --max-response-time 250ms", "'250ms' has a unit"),
        ("simulate cycle.toml -n 3 --confidence 95", "write 0.95 or 95%"),
        ("simulate cycle.toml --percentiles 0.5,0.95", "write 95 if you meant that"),
        ("bounds endless.toml -n 3", "write inf"),
        ("bounds bursty.toml -n 8 --time-limit 0", "`--measure all`"),
        ("compare line.toml -n 2 --skipped --gap 50%", "share the station 'A'\n"),
        ("verify cycle.toml", "not a proof file"),
    ],
)
def test_advice_names_options_and_no_python_call(run, line, advice):
    for name, text in FILES.items():
        Path(name).write_text(text)
    outcome = run(line)
    assert advice in outcome.out + outcome.err
    assert not PYTHON.search(outcome.out + outcome.err)


@pytest.mark.parametrize(
    "note",
    [
        "Loads below 1 are not enough for it; simulate() shows whether the queues grow.",
        "More time would not narrow it; simulate() gives an estimate.",
        "Once in 1,000 runs. Run simulate() for longer; if they still disagree, one has a bug.",
    ],
)
def test_a_note_names_the_command_that_simulates(note):
    assert reworded(note) == note.replace("simulate()", "`qnbounds simulate`")


def test_a_name_that_reads_like_advice_is_kept(run):
    name = "a; use bounds()"
    qb.write(qb.reentrant_line([name, "b", name], [1, 2, 3], policy="fbfs"), "odd.toml")
    assert repr(name) in run("bounds odd.toml -n 2 --level joint").err
    qb.write(qb.cycle({name: 1, "b": 2}), "odd.toml")
    assert f"counted at {name}\n" in run("bounds odd.toml -n 2").out


def test_the_populations_offered_for_several_chains_can_be_typed(run):
    G = qb.from_demands({"web shop": {"cpu": 1}, "batch": {"cpu": 2}})
    G.graph["population"] = {"web shop": 3, "batch": 2}
    qb.write(G, "mix.toml")
    offered = shlex.split(run("bounds mix.toml -n 5").err.partition("as in ")[2])
    assert run("bounds mix.toml --json", *offered).json["population"] == G.graph["population"]


def test_forced_colour_draws_no_bar_into_a_log(run, monkeypatch):
    monkeypatch.setenv("FORCE_COLOR", "1")
    assert run("bounds cycle.toml -n 1:3").err == ""


def test_ctrl_c_says_how_to_resume(run, monkeypatch):
    solve = running.solve_case

    def interrupted(settings, case):
        if case.key == "3":
            raise KeyboardInterrupt
        return solve(settings, case)

    monkeypatch.setattr(running, "solve_case", interrupted)
    monkeypatch.setattr(_cli, "hint", output.tell)  # as on a terminal
    outcome = run("bounds cycle.toml -n 1:3 --results kept.jsonl")
    assert (outcome.status, outcome.out) == (130, "")
    assert "resumes from kept.jsonl" in outcome.err
    assert run("bounds cycle.toml -n 1:3").err == ""


@pytest.mark.parametrize("model", ["bursty", "line"])
@pytest.mark.parametrize(("factor", "verdict"), [(1.04, "met"), (0.96, "missed"), (99, "met")])
def test_the_proof_of_a_verdict_decides_the_target_alone(run, model, factor, verdict):
    exact = qb.exact(qb.read(f"{model}.toml"), 6)
    limit = factor * exact.response_time
    outcome = run(f"bounds {model}.toml -n 6 --max-response-time {limit} --proof proof.json")
    assert (outcome.status, outcome.err) == (0, "")
    assert f"is proven {verdict}" in outcome.out
    checked = qb.verify("proof.json")
    bracket = checked.brackets["response_time", exact.reference]
    assert checked.proven
    assert exact.response_time in bracket
    assert bracket.upper <= limit if verdict == "met" else bracket.lower > limit
    assert "`qnbounds verify` checks it" in run("bounds proof.json").err
