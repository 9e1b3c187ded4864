"""What the grid code makes PV inverters do. Arrays are (device, step) unless noted.

The named curves are those of open implementations, which docs/controls.md lists.
"""

import numpy as np

from market.arrays import Floats, Ints
from market.devices.kinds import KINDS
from market.devices.pv import Panels
from market.devices.table import Devices
from market.model.controls import Curve, GridCode

_VDE, _VDE_SMALL_KVA, _VDE_SMALL_SHARE = "vde-4105", 4.6, 0.312 / 0.436
VOLT_VAR = {
    _VDE: ((0.93, -0.436), (0.97, 0), (1.03, 0), (1.07, 0.436)),
    "ieee-1547": ((0.92, -0.44), (0.98, 0), (1.02, 0), (1.08, 0.44)),
    "as-4777": ((207 / 230, -0.44), (220 / 230, 0), (240 / 230, 0), (258 / 230, 0.6)),
}
VOLT_WATT = {"ieee-1547": ((1.06, 1), (1.10, 0.2)), "as-4777": ((253 / 230, 1), (260 / 230, 0.2))}
_POWER_FACTOR = 0.9  # at full output, of an inverter whose rating is not given


def panel_rows(devices: Devices) -> Ints:
    return np.flatnonzero(devices.kind == KINDS.index(Panels))


class Curves:
    """The inverters that follow the voltage: all PV, but for that which trades reactive power."""

    def __init__(self, devices: Devices, code: GridCode, trades_reactive: bool) -> None:
        rows = panel_rows(devices)
        is_free = ~(np.isfinite(devices.kva[rows]) & trades_reactive)
        self.rows = rows = rows[is_free & bool(code.volt_var or code.volt_watt)]
        inverter_kw, kva = devices.inverter_kw[rows], devices.kva[rows]
        inverter_kw = np.where(np.isfinite(inverter_kw), inverter_kw, devices.kw[rows])
        self.kva = np.where(np.isfinite(kva), kva, inverter_kw / _POWER_FACTOR)
        self._most_kvar = np.fmin(devices.max_kvar[rows], self.kva)
        is_small = (code.volt_var == _VDE) & (self.kva <= _VDE_SMALL_KVA)
        self._scale_kvar = self.kva * np.where(is_small, _VDE_SMALL_SHARE, 1)
        self._var = _points(code.volt_var, VOLT_VAR, 0.0)
        self._watt = _points(code.volt_watt, VOLT_WATT, 1.0)

    def at(self, vm_pu: Floats) -> tuple[Floats, Floats]:
        """(step, inverter): the kvar drawn, which come first, and the most kW that are left."""
        kvar = self._scale_kvar * np.interp(vm_pu, *self._var)
        kvar = np.minimum(np.maximum(kvar, -self._most_kvar), self._most_kvar)
        most_kw = self.kva * np.interp(vm_pu, *self._watt)
        return kvar, np.minimum(most_kw, np.sqrt(self.kva**2 - kvar**2))


def _points(curve: Curve, named: dict, otherwise: float) -> Floats:
    points = named[curve] if isinstance(curve, str) else curve or ((1.0, otherwise),)
    return np.array(points, float).T.copy()


def export_limits_kw(devices: Devices, code: GridCode) -> Floats:
    """Per prosumer; inf for one without PV."""
    rows, count = panel_rows(devices), len(devices.prosumer_names)
    if code.export_share is None:
        return np.full(count, np.inf)
    installed_kw = np.bincount(devices.prosumer[rows], devices.kw[rows], count)
    return np.where(installed_kw > 0, code.export_share * installed_kw, np.inf)


def with_export_limits(devices: Devices, code: GridCode) -> Devices:
    """Prosumers know the cap, and plan within it as within any limit of their connection."""
    limit_kw = export_limits_kw(devices, code)[devices.prosumer]
    return devices.with_values(export_limit_kw=np.fmin(devices.export_limit_kw, limit_kw))


def within_export(devices: Devices, limit_kw: Floats, power_kw: Floats) -> Floats:
    """Each prosumer's panels give way in proportion, as far as it would export too much."""
    over_kw = -devices.sum_by_prosumer(power_kw) - limit_kw[:, None]
    if not (over_kw > 0).any():
        return power_kw
    output_kw, rows = np.zeros(power_kw.shape), panel_rows(devices)
    output_kw[rows] = -power_kw[rows]
    share = np.clip(over_kw / np.maximum(devices.sum_by_prosumer(output_kw), 1e-12), 0, 1)
    return power_kw + share[devices.prosumer] * output_kw
