"""One line that shows how far sampling has come, alike in a terminal, a notebook and a log."""

import sys
import time

_WIDTH = 20


class Progress:
    def __init__(self, tune: int, is_shown: bool) -> None:
        self._tune, self._is_shown = tune, is_shown
        self._begun, self._due = time.monotonic(), 0.0

    def show(self, made: float, aim: int) -> None:
        """`made` is the chains' mean number of draws, which is negative in the warm-up."""
        elapsed = time.monotonic() - self._begun
        if self._is_shown and (elapsed >= self._due or made == aim):
            bar = "#" * int(_WIDTH * (made + self._tune) / (aim + self._tune))
            stage = "warming up" if made < 0 else f"{made:,.0f} of {aim:,} draws a chain"
            sys.stderr.write(f"\rSampling [{bar:-<{_WIDTH}}] {elapsed:4.0f} s, {stage:<32}")
            sys.stderr.flush()
            self._due = elapsed + 1

    def end(self) -> None:
        if self._is_shown and self._due:
            sys.stderr.write("\n")
