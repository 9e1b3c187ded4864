"""A stored run, as pandas tables."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from scenarios.present.summary import summarise
from scenarios.results.stored import StoredRun
from simulators.stores import layout
from simulators.stores.schema import TABLES


class Results:
    """The finished days of a run.

    Each table is an attribute, and a DataFrame that is read when it is first used: `days`,
    `system`, `buses`, `phases`, `controls`, `lines`, `devices`, `envelopes`, `offers`, `rounds`,
    `binding`, `violations`, `bills`, `passive_charges`, `sharing`, `members` and `accounts`.

    Attributes:
        folder: Where the run lies.
        manifest: Its study with all defaults filled in, the hashes of its inputs, and its notes.
    """

    days: pd.DataFrame
    system: pd.DataFrame
    buses: pd.DataFrame
    phases: pd.DataFrame  # empty unless the feeder has phases
    controls: pd.DataFrame  # empty unless regulators or capacitors are scheduled
    lines: pd.DataFrame
    devices: pd.DataFrame
    envelopes: pd.DataFrame  # empty unless the method limits connections
    offers: pd.DataFrame  # empty unless the method is your own
    rounds: pd.DataFrame
    binding: pd.DataFrame
    violations: pd.DataFrame
    bills: pd.DataFrame
    passive_charges: pd.DataFrame  # empty without a network or peak charge
    sharing: pd.DataFrame  # empty without a community
    members: pd.DataFrame  # likewise
    accounts: pd.DataFrame

    def __init__(
        self, folder: Path, messages: Sequence[str] = (), stored: StoredRun | None = None
    ) -> None:
        self.manifest: dict[str, Any] = layout.read_manifest(folder)
        self.folder = folder.absolute()
        self._shown_folder = folder
        # Fixed now, so that the tables agree even while the run goes on.
        self._dates = layout.checked_days(folder)
        self._stored = stored or (StoredRun(self.folder, self._dates) if self._dates else None)
        self._messages = list(messages)

    def summary(self) -> str:
        """What `twoloop run` prints at the end."""
        closing_lines = [*self._messages, f"Results: {self._shown_folder}"]
        return summarise(self.folder, self._stored, closing_lines)

    def __getattr__(self, name: str) -> pd.DataFrame:
        if name not in TABLES:
            raise AttributeError(f"There is no table {name!r}. There are {', '.join(TABLES)}.")
        if self._stored:
            table = self._stored.read(name, self._stored.dates).to_pandas(use_threads=False)
        else:
            table = pd.DataFrame(columns=[column.name for column in TABLES[name]])
        setattr(self, name, table)
        return table

    def __dir__(self) -> list[str]:
        return sorted({*super().__dir__(), *TABLES})

    def __repr__(self) -> str:
        return f"<Results of {len(self._dates)} days in {self.folder}: {', '.join(TABLES)}>"


def load(folder: str | os.PathLike[str]) -> Results:
    """Open a stored run, finished or not.

    Args:
        folder: The `out` of a run.

    Returns:
        The days that it has finished.

    Raises:
        InputError: If the folder holds no run. A damaged table is named when it is first used.
    """
    return Results(Path(folder))
