"""What is known about one key."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Key:
    kind: str  # one of `values.KINDS`, unless it has a `check`
    default: Any  # None: unset
    meaning: str
    least: float | None = None
    above: float | None = None
    most: float | None = None
    choices: tuple[Any, ...] = ()
    example: Any = None  # for the template, where there is no default
    check: Callable[[Any], Any] | None = None  # gives the value, or says in a ValueError why not
