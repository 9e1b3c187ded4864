"""What a network model offers, whatever equations are behind it.

Powers are (step, point) in kW and kvar, drawn from the grid. Each limit is written as an *excess*
in MW that must not be positive:

    a rating    |S| - rating, at one end of a line; a rating in amperes scales with |V|
    a floor     (v_min^2 - |V|^2) / (2 v_min z)
    a ceiling   (|V|^2 - v_max^2) / (2 v_max z)

where z is the impedance to the substation. It turns a voltage into the power there that would move
it as far, so one penalty per MWh suits every limit and every voltage level.
"""

from typing import Any, NamedTuple, Protocol

from market.arrays import Bools, Floats, Ints, Labels
from market.day import Settings
from market.model.feeder import Feeder

RATING, FLOOR, CEILING = range(3)
LEAST_PATH_IMPEDANCE_PU = 1e-4


class Limits(NamedTuple):
    """Per limit. A model may number some that the feeder does not have."""

    exists: Bools
    kind: Ints
    element: Ints  # index into the feeder's lines or buses; -1 at the open end of a cable
    phases: Labels  # empty on a balanced feeder
    bound: Floats  # in kVA or p.u.
    mw_per_unit: Floats  # the excess that one kVA or p.u. beyond the bound makes


class Flow(NamedTuple):
    """An AC power flow per step. NaN in a step that has none."""

    excess_mw: Floats  # (step, limit); -inf where a limit does not exist
    loss_kw: Floats
    import_kw: Floats
    converged: Bools
    state: Any  # the model's own


class Slopes(NamedTuple):
    """Derivatives by the active and reactive power of each point, on the last axis."""

    active: Floats
    reactive: Floats


class Audit(NamedTuple):
    """Per step."""

    socp_exact: Bools
    audited: Bools  # over the committed steps: whether the SOCP was solved
    gap_kw: Floats  # likewise; NaN where it has no answer, and 0 where it was not needed


class Rows(NamedTuple):
    """The powers that are traded, and what else is drawn."""

    point: Ints
    is_reactive: Bools
    fixed_kw: Floats  # (step, point)
    fixed_kvar: Floats
    margin_mw: Floats  # (step, limit): added to each excess


class Target(NamedTuple):
    """The DSO's step, (8) in docs/model.md. In each of `steps`, over the powers y, it minimises

    energy_price * (import - sum of active y) + loss_cost * loss
        + sum (y - kw)^2 / (2 bid_slope) + cap * sum max(excess, 0)
    """

    kw: Floats  # (row, step)
    bid_slope: Floats
    energy_price_per_mwh: Floats  # per step
    cap_per_mwh: float
    tolerance_per_mwh: Floats  # per step
    steps: Ints


class Carried(NamedTuple):
    """The last answer for every step. The powers are kw - bid_slope * price."""

    price_per_mwh: Floats  # (row, step), without the energy price
    loss_kw: Floats
    passive_kw: Floats  # in total, at the voltages that result
    concavity: Floats  # the loss term's negative curvature, as a share of the penalty
    solved: Bools


class Checked(NamedTuple):
    """NaN in a step that has no flow."""

    excess_mw: Floats  # (step, limit), with its margin
    loss_kw: Floats
    price_per_mwh: Floats  # (row, step), without the energy price
    of_limits_per_mwh: Floats  # the part of it that comes from limits


class Dispatcher(Protocol):
    """Solves the DSO's step round after round, each time from its last answer."""

    @property
    def limit_price_per_mwh(self) -> Floats:
        """(step, limit)."""

    def solve(self, target: Target) -> Carried: ...

    def scaled_residual(
        self, mismatch_kw: Floats, cap_per_mwh: float, allowed_mw: Floats
    ) -> Floats:
        """Per step: the most that (row, step) powers move a binding limit, per what it allows."""

    def check(self, power_kw: Floats, energy_price: Floats) -> Checked:
        """The AC flow of (row, step) powers near the last answer, at that answer's limit prices."""


class Network(Protocol):
    @property
    def feeder(self) -> Feeder: ...

    @property
    def limits(self) -> Limits: ...

    def flow(self, kw: Floats, kvar: Floats, steps: Ints | None = None) -> Flow:
        """`steps` says whose tap positions hold in each row. By default, the feeder's in turn."""

    def readings(self, flow: Flow) -> Floats:
        """(step, limit): the kVA or p.u. that each limit sees."""

    def voltages_pu(self, flow: Flow) -> Floats:
        """(step, point): what a device sees there. Over several phases, it is their mean."""

    def marginals(
        self, flow: Flow, energy_price: Floats, loss_cost: float, limit_price: Floats
    ) -> Slopes:
        """(step, point): what one more MWh or Mvarh costs beyond the energy price."""

    def excess_slopes(self, flow: Flow, steps: Ints, limits: Ints) -> Slopes:
        """(pair, point): MW of excess per MW or Mvar, for each pair of a flow's row and a limit."""

    def dispatcher(self, rows: Rows, settings: Settings) -> Dispatcher: ...

    def audit(
        self,
        flow: Flow,
        loss_price: Floats,
        limit_price: Floats,
        committed: int,
        settings: Settings,
    ) -> Audit | None:
        """What the SOCP makes of this flow at these prices. None if the model has no SOCP."""
