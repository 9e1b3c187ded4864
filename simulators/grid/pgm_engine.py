"""power-grid-model's Newton-Raphson on the market's own model of the feeder, for long studies."""

from typing import Any

import numpy as np
import power_grid_model as pgm
from power_grid_model.errors import IterationDiverge, SparseMatrixError

from market.arrays import KW_PER_MW
from market.model.feeder import RadialFeeder
from market.network.radial.grid import build_grid
from simulators.grid.flow import Complexes, End, Flow, diverged, solved

# At 1 kV and 1 MVA, ohms and siemens are per-unit values.
_BASE_V = 1e3
_W_PER_KW = 1e3
_STIFF_SOURCE_VA = 1e40


class PowerGridModelEngine:
    def __init__(self, feeder: RadialFeeder) -> None:
        self._feeder = feeder
        self._grid = grid = build_grid(feeder)
        nodes = np.arange(feeder.node_count)
        self._lines = lines = nodes[feeder.parent >= 0]
        sources = nodes[feeder.parent < 0]
        self._next_id = 0
        data = dict(
            [
                self._component("node", u_rated=np.full(len(nodes), _BASE_V)),
                self._component(
                    "generic_branch", from_node=feeder.parent[lines], to_node=lines,
                    from_status=1, to_status=1, r1=feeder.r_pu[lines], x1=feeder.x_pu[lines],
                    g1=0, b1=0, k=feeder.ratio[lines], theta=0,
                ),
                # A branch's shunts may differ between its ends, so they are moved to the nodes.
                self._component(
                    "shunt", node=nodes, status=1, g1=grid.g_node, b1=grid.b_node, g0=0, b0=0
                ),
                self._component(
                    "source", node=sources, status=1, u_ref=feeder.v_set_pu[sources],
                    sk=_STIFF_SOURCE_VA,
                ),
                self._component(
                    "sym_load", node=feeder.bus_node, status=1, type=pgm.LoadGenType.const_power,
                    p_specified=0, q_specified=0,
                ),
            ]
        )  # fmt: skip
        self._load_ids = data["sym_load"]["id"]
        self._model = pgm.PowerGridModel(data)

    def solve(self, demand_kva: Complexes) -> list[Flow]:
        return [self._solve_one(demand) for demand in demand_kva]

    def _component(self, name: Any, **columns: Any) -> tuple[str, Any]:
        count = len(next(iter(columns.values())))
        rows = pgm.initialize_array(pgm.DatasetType.input, name, count)
        rows["id"] = self._next_id + np.arange(count)
        self._next_id += count
        for column, values in columns.items():
            rows[column] = values
        return name, rows

    def _solve_one(self, demand_kva: Complexes) -> Flow:
        if not np.isfinite(demand_kva).all():  # NaN would mean "leave as it was"
            return diverged(self._feeder)
        kinds = pgm.ComponentType
        loads = pgm.initialize_array(pgm.DatasetType.update, kinds.sym_load, len(demand_kva))
        loads["id"] = self._load_ids
        loads["p_specified"] = demand_kva.real * _W_PER_KW
        loads["q_specified"] = demand_kva.imag * _W_PER_KW
        self._model.update(update_data={kinds.sym_load: loads})
        try:
            result = self._model.calculate_power_flow(
                error_tolerance=1e-9,
                max_iterations=30,
                output_component_types=[kinds.node, kinds.generic_branch],
            )
        except (IterationDiverge, SparseMatrixError):
            return diverged(self._feeder)
        return self._flow(demand_kva, result[kinds.node]["u_pu"], result[kinds.generic_branch])

    def _flow(self, demand_kva: Complexes, vm_pu: Any, series: Any) -> Flow:
        grid, lines = self._grid, self._lines
        entering_kva = (series["p_from"] + 1j * series["q_from"]) / _W_PER_KW
        leaving_kva = -(series["p_to"] + 1j * series["q_to"]) / _W_PER_KW
        up_pu, down_pu = vm_pu[grid.parent[lines]], vm_pu[lines]
        up_shunt_kva = ((grid.g_up - 1j * grid.b_up) * grid.turns)[lines] * up_pu**2 * KW_PER_MW
        down_shunt_kva = (grid.g_down - 1j * grid.b_down)[lines] * down_pu**2 * KW_PER_MW
        loss_kw = (entering_kva - leaving_kva).real.sum() + grid.g_node @ vm_pu**2 * KW_PER_MW
        return solved(
            self._feeder,
            demand_kva[None],
            import_kw=np.array([demand_kva.real.sum() + loss_kw]),
            vm_pu=vm_pu[None, self._feeder.bus_node],
            up=End((entering_kva + up_shunt_kva)[None], up_pu[None]),
            down=End((down_shunt_kva - leaving_kva)[None], down_pu[None]),
        )[0]
