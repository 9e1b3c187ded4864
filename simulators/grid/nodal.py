"""An engine's voltages and currents as the flow of a feeder that has conductors."""

import numpy as np

from market.arrays import KW_PER_MW, Floats
from market.model.circuit import Complexes
from market.model.feeder import NodalFeeder
from simulators.grid.flow import Flow
from simulators.grid.phases import across, over_phases, unbalance_percent


def nodal_flow(
    feeder: NodalFeeder,
    *,
    voltage_pu: Complexes,  # per node
    current_pu: Complexes,  # per conductor
    entering_kva: Complexes,  # per line
    import_kw: float,
    loss_kw: float,
    voltage_effect_kw: Floats,
) -> Flow:
    conductors, across_pu = feeder.circuit.conductors, across(feeder, voltage_pu)
    level_pu = np.where(conductors.rating_is_current, 1.0, np.abs(voltage_pu[conductors.node]))
    loading = 100 * np.abs(current_pu) * level_pu * KW_PER_MW / conductors.rating_kva
    rising = np.argsort(loading)
    rising = rising[np.isfinite(conductors.rating_kva[rising])]
    loading_percent, rating_kva = np.full((2, len(entering_kva)), np.nan)
    loading_percent[conductors.line[rising]] = loading[rising]  # the worst is written last
    rating_kva[conductors.line[rising]] = conductors.rating_kva[rising]
    flow = Flow(
        converged=True,
        import_kw=float(import_kw),
        loss_kw=float(loss_kw),
        vm_pu=np.abs(across_pu),
        p_kw=entering_kva.real,
        q_kvar=entering_kva.imag,
        loading_percent=loading_percent,
        rating_kva=rating_kva,
        voltage_effect_kw=voltage_effect_kw,
    )
    if not feeder.has_phases:
        return flow
    fullest_node = np.full(len(entering_kva), -1)
    fullest_node[conductors.line[rising]] = conductors.node[rising]
    return flow._replace(
        fullest_node=fullest_node,
        vm_pu=over_phases(np.minimum, feeder, flow.vm_pu),
        phase_vm_pu=flow.vm_pu,
        unbalance_percent=unbalance_percent(feeder, across_pu),
    )
