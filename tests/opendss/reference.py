"""A plain fixed-point power flow on a `Circuit`, to tell whether its matrices are the engine's."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu


def flow_of(feeder, kva, position=0):
    """Voltages of the monitored legs, loss in kW, and the conductors' currents."""
    positions, sources, legs, *_ = feeder.circuit
    admittance, conductors = positions[position]
    count = admittance.shape[0]
    at = sparse.eye_array(count).tocsc()[:, sources.node]
    behind = np.linalg.inv(sources.impedance_pu)
    factors = splu((admittance + at @ sparse.csc_array(behind) @ at.T).tocsc())
    fed = at @ (behind @ sources.voltage_pu)
    voltage = np.append(factors.solve(fed), 0)
    for _ in range(150):
        across = voltage[legs.node] - voltage[legs.return_node]
        level, power = np.abs(across) / legs.rated_pu, kva[legs.point] / 1000
        drawn = power.real * legs.kw_share * level**legs.kw_exponent
        drawn = drawn + 1j * power.imag * legs.kvar_share * level**legs.kvar_exponent
        current = np.append(fed, 0)
        np.add.at(current, legs.node, -np.conj(drawn / across))
        np.add.at(current, legs.return_node, np.conj(drawn / across))
        voltage[:-1] = factors.solve(current[:-1])
    imported = voltage[sources.node] @ np.conj(
        behind @ (sources.voltage_pu - voltage[sources.node])
    )
    return level[legs.is_monitored], 1000 * (imported - drawn.sum()).real, conductors @ voltage[:-1]
