"""What a solved state costs."""

from market.arrays import Floats
from market.model.circuit import Complexes
from market.network.nodal.constraints import Constraints
from market.network.nodal.flow import State


def cost_gradient(
    state: State,
    constraints: Constraints,
    energy_price: Floats,
    loss_cost: float,
    limit_price: Floats,
) -> Complexes:
    """Of energy_price * import + loss_cost * loss + limit_price @ excess, by the unknowns.

    The loss is the import less the demand, so each leg's own MW takes `loss_cost` off its price.
    """
    gradient = constraints.priced_gradient(state.position, state.x, limit_price)
    gradient += state.ports.equations.import_gradient(state.x) * (energy_price + loss_cost)
    gradient -= state.ports.demand_gradient(state.x, loss_cost * state.nominal)
    return gradient
