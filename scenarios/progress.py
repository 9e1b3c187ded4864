"""What the progress bar shows while one day takes long."""

import time
from collections.abc import Callable
from typing import Any

_PATIENCE_S, _REDRAW_S = 1.0, 0.25


class SlowDay:
    """Call it after each round. A quick day leaves the bar alone."""

    def __init__(self, bar: Any, clock: Callable[[], float] = time.monotonic) -> None:
        self._bar, self._clock = bar, clock
        self._due = clock() + _PATIENCE_S

    def __call__(self, stage: str, round_number: int) -> None:
        if (now := self._clock()) >= self._due:
            self._due = now + _REDRAW_S
            self._bar.set_postfix_str(f"{stage}, round {round_number:,}")

    def day_done(self) -> None:
        self._due = self._clock() + _PATIENCE_S
        self._bar.set_postfix_str("", refresh=False)
        self._bar.update()
