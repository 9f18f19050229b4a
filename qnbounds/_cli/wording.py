"""The library's advice, in the words of the command line."""

import re

_PLAIN = "a plain `qnbounds bounds MODEL`"
_PICKS = f"{_PLAIN} picks the methods that do"
# Advice ends its line, and a message quotes the user's names, so no name is ever reworded.
_ADVICE = (
    (r"bounds\(\) picks (the )?methods that do", _PICKS),
    (r'grid="coarse"(?= or a lower level, or let bounds\(\) choose)(.*)', r"--grid coarse\1"),
    (r"a lower level, or let bounds\(\) choose", f"a lower --level, or let {_PLAIN} choose"),
    (r"in this program; use exact\(\)", f"in this program; use {_PLAIN}"),
    (r"give the number of jobs", "give the number of jobs with -n"),
    (r"give population as \{node: jobs\}(?= with one)(.*)", r"give -n NODE=JOBS,NODE=JOBS\1"),
    (r"such as MAP\.fit\(mean, cv\)", "such as { mean = 0.02, cv = 4 }"),
    (r"Each is solved when read, or when asked for as in .*\]", "`--measure all` solves them too"),
    (r'use measures=\["response_time"\]', "add `--measure response_time`"),
    (r"A larger time_limit (may narrow (it|the rest))", r"A larger --time-limit \1"),
    (r"(;|\. Run) simulate\(\)( [^'\"\n]*)", r"\1 `qnbounds simulate`\2"),
    (
        r"give the greatest response_time or loss, or the least throughput",
        "give --max-response-time, --max-loss or --min-throughput",
    ),
    (r"has no out-edge; say where its jobs go next", "has no `to`; say where its jobs go next"),
    (r"name the formulation '([\w-]+)'( for its level .*)", r"add --formulation \1\2"),
    (r"give the two ends of a range, as \(1, 64\)", "write the two ends, as 1:64"),
    # Any other function to call instead is one that `bounds` or `compare` has tried already.
    (r"; use \w+\(\)[^;'\"\n]*?", ""),
)


def reworded(message: str, *, is_plain: bool = False) -> str:
    """Return a message with options and commands in place of Python calls."""
    for advice, replacement in _ADVICE:
        message = re.sub(rf"{advice}(?=\.?$)", replacement, message, flags=re.MULTILINE)
    return (
        re.sub(rf"; [^;]*{re.escape(_PLAIN)}[^;]*?(?=\.?$)", "", message) if is_plain else message
    )


def reason_alone(refusal: str) -> str:
    """Return a refusal without the advice to run another command."""
    return reworded(refusal).removesuffix(f"; {_PICKS}")
