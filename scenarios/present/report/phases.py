"""What the report shows of a three-phase run: each phase over time, and at each bus."""

import datetime as dt
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from scenarios.present.report.thinning import Arrays, largest, smallest
from scenarios.results.stored import StoredRun, floats

_VALUES = ("dlmp", "dlmp_energy", "vm_pu", "actual_vm_pu")
_UNBALANCES = ("unbalance_percent", "actual_unbalance_percent")
_CONDUCTORS = ["1", "2", "3", "neutral"]


class Phases:
    """The stored table has the same rows in every step."""

    def __init__(self, run: StoredRun) -> None:
        self._run = run
        table = run.day("phases", run.dates[0], ["time", "bus", "phase"])
        times = table["time"].to_numpy()
        first = table.slice(0, np.searchsorted(times, times[0], side="right"))
        self._bus = run.bus_positions(first)
        phases = first["phase"].to_pylist()
        self._names = sorted(set(phases), key=lambda name: (len(name), name))
        self._phase = np.array([self._names.index(name) for name in phases])
        # A substation holds its voltage and has no limits, so it would only mask the others.
        self._is_limited = ~np.array([bus["substation"] for bus in run.feeder["buses"]])[self._bus]

    @classmethod
    def of(cls, run: StoredRun) -> "Phases | None":
        return cls(run) if run.has_phases else None

    def __len__(self) -> int:
        return len(self._bus)

    def described(self) -> dict[str, Any]:
        places = {"bus": self._bus.tolist(), "phase": self._phase.tolist()}
        return {"names": self._names, "conductors": _CONDUCTORS, **places}

    def read(self, dates: list[dt.date]) -> tuple[Arrays, Arrays]:
        """Their curves and snapshots. The buses' own highs would miss the other phases."""
        table = self._run.read("phases", dates, [*_VALUES, *_UNBALANCES])
        day = {name: floats(table, name).reshape(-1, len(self)) for name in table.column_names}
        curves = {name.replace("percent", "max"): largest(day[name]) for name in _UNBALANCES}
        curves["dlmp_min"], curves["dlmp_max"] = smallest(day["dlmp"]), largest(day["dlmp"])
        for name in ("vm", "actual_vm"):
            curves[f"{name}_max"] = largest(day[f"{name}_pu"][:, self._is_limited])
        values = {"local": day["dlmp"] - day["dlmp_energy"], "vm": day["vm_pu"]}
        for index in range(len(self._names)):
            rows = (self._phase == index) & self._is_limited
            for name, of_all in values.items():
                for end, pick in (("min", smallest), ("max", largest)):
                    key, extreme = f"phase_{index}_{name}_{end}", pick(of_all[:, rows])
                    at = ((of_all == extreme[:, None]) & rows).argmax(axis=1)
                    curves[key], curves[f"{key}_bus"] = extreme, self._bus[at].astype(float)
        fullest = self._run.read("lines", dates, ["fullest_phase"])[0].cast(pa.string())
        conductor = pc.index_in(fullest, value_set=pa.array(_CONDUCTORS)).to_numpy().astype(float)
        return curves, {
            "phase_dlmp": day["dlmp"],
            "phase_vm_pu": day["vm_pu"],
            "conductor": conductor.reshape(len(day["dlmp"]), -1),
        }
