"""The simulators for other people's mosaik scenarios, each set up from a study."""

import contextlib
import warnings
from pathlib import Path
from typing import Any

import mosaik_api_v3

from scenarios.inputs.study.model import Study
from scenarios.results.folder import claim
from scenarios.world import setup_of
from simulators import base, devices, forecast, market
from simulators.grid import simulator as grid
from simulators.operation import simulator as operation
from simulators.recorder import simulator as recorder
from simulators.stores.layout import finished_days
from twoloop._api import PathLike, StudyLike, open_study


class _FromStudyFile(base.Simulator):
    def init(  # type: ignore[override]
        self,
        sid: str,
        time_resolution: float = 1.0,
        *,
        study: StudyLike = None,
        json: bool = False,
    ) -> mosaik_api_v3.Meta:
        """`study` defaults to the built-in week. `json` sends lists in place of arrays."""
        return self._start(sid, time_resolution, open_study(study), json=json)

    def _start(
        self, sid: str, time_resolution: float, study: Study, **params: Any
    ) -> mosaik_api_v3.Meta:
        return super().init(sid, time_resolution, setup=setup_of(study), **params)

    def create(self, num: int, model: str, **_: Any) -> list[mosaik_api_v3.CreateResult]:
        """The entity's `extra_info` names the entries of its arrays."""
        feeder, fleet = self.setup.feeder, self.setup.devices
        owners = fleet.prosumer_names[fleet.prosumer]
        names = {
            "buses": feeder.bus_ids.tolist(),
            "lines": feeder.lines.names.tolist(),
            "devices": [f"{owner}/{name}" for owner, name in zip(owners, fleet.name, strict=True)],
        }
        if feeder.point_count > len(feeder.bus_ids):  # powers and prices are then per point
            places = zip(feeder.bus_ids[feeder.point_bus], feeder.point_phases, strict=True)
            names["points"] = [f"{bus}.{phases}".rstrip(".") for bus, phases in places]
        (entity,) = super().create(num, model)
        entity["extra_info"] = names
        return [entity]


class ForecastSimulator(_FromStudyFile, forecast.ForecastSimulator):
    """Model `Forecast`: publishes the study's price and forecasts at the start of each day."""


class MarketSimulator(_FromStudyFile, market.MarketSimulator):  # type: ignore[misc]
    """Model `Market`: clears the market at the start of each day."""


class DeviceSimulator(_FromStudyFile, devices.DeviceSimulator):
    """Models `Devices` and `PassiveLoads`: what is really drawn in each step."""


class GuardSimulator(_FromStudyFile, operation.GuardSimulator):  # type: ignore[misc]
    """Model `Guard`: keeps the limits in each step, by curtailing or by clearing again."""


class GridSimulator(_FromStudyFile, grid.GridSimulator):
    """Model `Grid`: an AC power flow in each step."""


class Recorder(_FromStudyFile, recorder.Recorder):
    """Model `Recorder`: writes the result tables to the new folder `out`, a day at a time."""

    def __init__(self) -> None:
        super().__init__()
        self._held = contextlib.ExitStack()

    def init(  # type: ignore[override]
        self,
        sid: str,
        time_resolution: float = 1.0,
        *,
        out: PathLike,
        study: StudyLike = None,
    ) -> mosaik_api_v3.Meta:
        loaded, folder = open_study(study), Path(out).absolute()
        meta = self._start(sid, time_resolution, loaded, folder=folder)
        self._held.enter_context(claim(loaded, folder))
        self._held.callback(_warn_if_unfinished, folder, len(loaded.dates))
        return meta

    def finalize(self) -> None:
        self._held.close()


def _warn_if_unfinished(folder: Path, planned: int) -> None:
    if (stored := len(finished_days(folder))) < planned:
        warnings.warn(f"{folder} holds {stored} of the study's {planned} days.", RuntimeWarning, 2)
