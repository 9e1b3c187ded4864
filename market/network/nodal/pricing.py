"""What a solved state costs."""

import numpy as np

from market.arrays import KW_PER_MW, Floats
from market.circuit import Complexes
from market.network.interface import Flow
from market.network.nodal.flow import State
from market.network.nodal.gauges import Gauges


@np.errstate(all="ignore")
def publish(state: State, gauges: Gauges) -> Flow:
    known = np.where(state.converged, 1.0, np.nan)
    import_kw = state.ports.equations.import_mw(state.x) * KW_PER_MW * known
    return Flow(
        excess_mw=gauges.excess_mw(state.position, state.x) * known[:, None],
        loss_kw=import_kw - state.demand_mw() * KW_PER_MW,
        import_kw=import_kw,
        converged=state.converged,
        state=state,
    )


def cost_gradient(
    state: State, gauges: Gauges, energy_price: Floats, loss_cost: float, limit_price: Floats
) -> Complexes:
    """Of energy_price * import + loss_cost * loss + limit_price @ excess, by the unknowns.

    The loss is the import less the demand, so each leg's own MW takes `loss_cost` off its price.
    """
    gradient = gauges.gradient(state.position, state.x, limit_price)
    gradient += state.ports.equations.import_gradient(state.x) * (energy_price + loss_cost)
    gradient -= state.ports.demand_gradient(state.x, loss_cost * state.nominal)
    return gradient
