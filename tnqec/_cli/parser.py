"""The spelling rules that all commands share."""

import argparse
import difflib
from typing import Any, NoReturn


class Parser(argparse.ArgumentParser):
    """Takes - for _ in flags, takes no abbreviations, and raises ValueError for bad usage."""

    def __init__(self, **settings: Any) -> None:
        super().__init__(**settings, allow_abbrev=False)

    def parse_known_args(self, args: Any = None, namespace: Any = None) -> Any:
        words = [self._respell(word) for word in args]
        namespace, unknown = super().parse_known_args(words, namespace)
        if unknown:
            self._refuse(unknown[0])
        return namespace, []

    def error(self, message: str) -> NoReturn:
        raise ValueError(f"{message}. See `{self.prog} --help`.")

    def _respell(self, word: str) -> str:
        flag, equals, value = word.partition("=")
        flag = flag[:2] + flag[2:].replace("-", "_")
        return flag + equals + value if flag in self._option_string_actions else word

    def _refuse(self, word: str) -> NoReturn:
        if not word.startswith("-"):
            self.error(f"{word!r} does not follow a flag that takes a value")
        flag = word.partition("=")[0]
        close = difflib.get_close_matches(flag, self._option_string_actions, n=1, cutoff=0.7)
        self.error(f"unknown flag {flag}" + (f" (did you mean {close[0]}?)" if close else ""))
