"""An argument parser that raises one message, and suggests what was meant."""

import argparse
import difflib
import os
from collections.abc import Iterable
from typing import Any, NoReturn

from qnbounds._support.errors import ModelError, shown, suggestion


class Parser(argparse.ArgumentParser):
    """Raises ``ModelError`` where argparse would print its usage and exit."""

    def __init__(self, **settings: Any) -> None:
        # An abbreviation that works today would break when an option is added.
        super().__init__(
            allow_abbrev=False, formatter_class=argparse.RawDescriptionHelpFormatter, **settings
        )

    def error(self, message: str) -> NoReturn:
        raise ModelError(f"{message} (see `{self.prog} --help`)")

    def parse_known_args(  # type: ignore[override]
        self, args: Iterable[str] | None = None, namespace: argparse.Namespace | None = None
    ) -> tuple[argparse.Namespace, list[str]]:
        """Refuse what is left over here, where the subcommand's own options are known."""
        parsed, left = super().parse_known_args(None if args is None else list(args), namespace)
        for word in left:
            if word.startswith("-"):
                option = word.partition("=")[0]
                close = difflib.get_close_matches(option, self._option_string_actions, n=1)
                hint = f"; did you mean {close[0]}?" if close else ""
                self.error(f"unknown option {shown(option)}{hint}")
        if left:
            self.error(f"unexpected argument {shown(left[0])}")
        assert parsed is not None
        return parsed, left

    def _check_value(self, action: argparse.Action, value: object) -> None:
        if action.choices is not None and value not in action.choices:
            what = action.option_strings[-1] if action.option_strings else action.dest
            hint = suggestion(value, action.choices)
            if what == "command" and os.path.isfile(str(value)):
                hint = f"to solve that file, run `qnbounds bounds {value}`"
            self.error(f"unknown {what} {shown(value)}; {hint}")
