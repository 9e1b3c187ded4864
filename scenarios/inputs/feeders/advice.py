"""What a study must add before its feeder can be read."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

from market.errors import InputError


class Guess(NamedTuple):
    value: Any
    why: str


class Unclear(InputError):
    """Problems that keys of `[feeder]` settle. `guesses` are by key, such as `columns.r_ohm`."""

    def __init__(self, *problems: str) -> None:
        super().__init__(*problems)
        self.guesses: dict[str, Guess] = {}


@dataclass
class Advice:
    """A reader goes on with each guess, so that one message holds all that is unclear."""

    problems: list[str] = field(default_factory=list)
    guesses: dict[str, Guess] = field(default_factory=dict)

    def guess(self, problem: str, key: str, value: Any, why: str) -> Any:
        self.problems.append(problem)
        self.guesses[key] = Guess(value, why)
        return value

    def raise_any(self, *further: str) -> None:
        if self.problems:
            error = Unclear(*dict.fromkeys([*self.problems, *further]))
            error.guesses = self.guesses
            raise error from None
