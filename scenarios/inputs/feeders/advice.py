"""What a study must add before its feeder can be read."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

from market.errors import InputError
from scenarios.inputs.feeders.options import FeederOptions

_MOST_TRIES = 4


class Guess(NamedTuple):
    value: Any
    why: str


class Unclear(InputError):
    """Problems that keys of `[feeder]` settle. `guesses` are by key, such as `columns.r_ohm`."""

    def __init__(self, *problems: str) -> None:
        super().__init__(*problems)
        self.guesses: dict[str, Guess] = {}
        self.left: list[str] = []  # the problems that remain with all of them


@dataclass
class Advice:
    """A reader goes on with each guess, so that one message holds all that is unclear."""

    problems: list[str] = field(default_factory=list)
    guesses: dict[str, Guess] = field(default_factory=dict)

    def guess(self, problem: str, key: str, value: Any, why: str) -> Any:
        self.problems.append(problem)
        self.guesses[key] = Guess(value, why)
        return value


def try_out(error: Unclear, options: FeederOptions, read: Callable[[FeederOptions], Any]) -> None:
    """Read the feeder with the guesses, and add to the error what then turns up."""
    for _ in range(_MOST_TRIES):
        keys = {key: guess.value for key, guess in error.guesses.items()}
        named = [key for key in keys if key.startswith("columns.")]
        columns = {key.removeprefix("columns."): str(keys.pop(key)) for key in named}
        try:
            read(replace(options, columns={**options.columns, **columns}, **keys))
            error.left = []
            return
        except InputError as further:
            error.left = list(further.problems)
            if not isinstance(further, Unclear) or further.guesses.keys() <= error.guesses.keys():
                return
            error.guesses |= further.guesses
