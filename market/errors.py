"""The two failures that reach users as a message instead of a traceback."""


class InputError(ValueError):
    """Bad input. Each problem names the file, the place and the fix."""

    def __init__(self, *problems: str) -> None:
        super().__init__(*problems)
        self.problems = list(problems)

    def __str__(self) -> str:
        return "\n".join(self.problems)


class RunError(RuntimeError):
    """The input is valid, but the run cannot go on."""
