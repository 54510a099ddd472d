"""One line that shows how far sampling has come, alike in a terminal, a notebook and a log."""

import sys
import time

_WIDTH = 20


class Progress:
    """The bar on standard error, for chains that warm up for `tune` steps."""

    def __init__(self, tune: int, is_shown: bool) -> None:
        self._tune, self._is_shown = tune, is_shown
        self._begun, self._due = time.monotonic(), 0.0

    def show(self, warmed: float, made: float, aim: int) -> None:
        """`warmed` and `made` are the chains' mean numbers of warm-up steps and of draws."""
        elapsed = time.monotonic() - self._begun
        if self._is_shown and (elapsed >= self._due or made == aim):
            bar = "#" * int(_WIDTH * (warmed + made) / (self._tune + aim))
            stage = f"{made:,.0f} of {aim:,} draws a chain" if made else "warming up"
            sys.stderr.write(f"\rSampling [{bar:-<{_WIDTH}}] {elapsed:4.0f} s, {stage:<32}")
            sys.stderr.flush()
            self._due = elapsed + 1

    def end(self) -> None:
        """Finish the line, if one was begun."""
        if self._is_shown and self._due:
            sys.stderr.write("\n")
        self._due = 0.0
