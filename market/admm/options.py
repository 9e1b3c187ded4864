"""Every tuning constant of the two loops. Numbers in brackets are the equations of docs/model.md.

None is a study key: the same values serve every feeder, because each is relative to the day's
*price level* (its mean absolute price) or to the prosumers' declared sizes.
"""

from dataclasses import dataclass


@dataclass(frozen=True)
class Options:
    # The ADMM's step. A penalty is the price of straying from the target by one's whole size, as a
    # multiple of the price level.

    initial_penalty: float = 0.5
    """Where every block starts, and towards which (5) draws it back."""
    least_penalty: float = 2e-3
    """Keeps a block that sets the price from jumping between its bounds. A higher one slows the
    many stores of a large market, which must trade among near ties."""
    most_penalty: float = 1e6
    """Keeps a block that is stuck at a bound from freezing for good."""
    least_price_level_per_mwh: float = 5.0
    """Gives the penalties a scale on a day whose prices are all near zero."""
    relaxation: float = 0.75
    """The relaxation parameter of (11): 0.5 is the plain ADMM, and 1 is Peaceman-Rachford."""

    # The adaptive penalty (5).

    most_penalty_change: float = 4.0
    """The largest factor in one round, since one round says little."""
    noise_floor: float = 0.003
    """The share of the mean squared residual below which a block's movement does not count."""
    forgetting: float = 0.8
    """The last round's weight in the running means."""
    early_decrease: float = 1.7
    """Lowers all penalties in the first rounds: high ones find prices, and low ones answer them."""
    closing_from: float = 0.85
    """The closing rounds begin at this share of the dual tolerance, and last while it holds."""
    closing_rise: tuple[float, float] = (1.5, 9.0)
    """In each of them the penalties rise: by the first factor if the dual residual just
    passes, and by up to the second if it has room. The primal residual then soon passes too."""
    closing_fading_rounds: int = 25
    """After so many of them the rise has half its strength, so that it cannot stall a day."""
    closing_penalty_change: float = 1.3
    """In such a round, the most that a block's own adaptation may add or undo."""
    fading_rounds: int = 50
    """After so many rounds the adaptation has half its strength."""
    fading_power: float = 1.25
    """Above 1, so that the changes have the finite sum that the proof of convergence needs."""
    most_concavity: tuple[float, float] = (0.5, 0.1)
    """The share of the penalty that the losses' negative curvature may cancel in (8). It fades
    from the first to the second, since a day that is not convex can otherwise cycle for ever."""

    # The inner loop, (8) and (10).

    inner_accuracy: float = 0.15
    """The DSO's allowed error, as a share of the last round's residual."""
    most_inner_rounds: int = 40
    """What is left of the search for the energy price goes on in the next round."""

    # When the outer loop stops (12).

    dual_tolerance: float = 1e-4
    """Of the devices' marginal prices against their DLMPs: RMS, as a share of the price level."""
    dual_tolerance_per_mwh: float = 0.004
    """The most that this tolerance may be."""
    worst_dual_factor: float = 10.0
    """The worst device may be this many times further off."""
    price_rounding: float = 2e-9
    """The share of the highest price that is added to the dual tolerance, for rounding errors."""
    primal_tolerance: float = 1e-5
    """Of the schedules against a binding limit or zero exchange, as a share of all sizes."""
    free_primal_tolerance: float = 1e-3
    """The same where nothing binds, and a difference only moves the losses."""
    consensus_tolerance: float = 1e-4
    """Of a consensus copy against its power, as a share of the inverter's or connection's size."""
    tightening: float = 0.2
    """Scales the dual tolerance while a limit binds: one small device can then set the price, and
    magnify its own error. Its inverse widens all tolerances while binaries are broken."""
    primal_tightening: float = 0.06
    """The same for the primal tolerance. A fraction of a watt can decide which device that is."""
    tightened_rounds: int = 400
    """After so many rounds the tighter tolerances cost too much, and the usual ones return."""
    verified_price_factor: float = 3.0
    """The prices at the prosumers' own schedule may differ by so many dual tolerances."""

    # When it settles for less. The day's notes then say how uncertain its prices are.

    exact_rounds: int = 600
    """After so many rounds of one stage, the tolerances begin to widen."""
    penalised_share: float = 0.3
    """A price above this share of the cap is taken to contain the penalty of a broken limit."""
    penalised_rounds: tuple[int, int] = (25, 200)
    """The least and the most rounds that such prices get before the tolerances widen."""
    penalised_work: float = 1e6
    """Between those, the rounds times the rows and steps of the DSO's messages."""
    doublings: float = 4.0
    """The tolerances double so many times whenever as many rounds have passed again."""
    penalised_doublings: float = 12.0
    """The same for the dual tolerance of prices that contain the penalty."""
    most_widening: float = 20.0
    """The largest factor on the tolerances of powers, and on those of ordinary prices."""
    widest_dual_tolerance: float = 1e-3
    """The most for prices that contain the penalty, as a share of the highest."""

    # When it gives up.

    runaway_price_per_mwh: float = 1e10
    """A price above this means that the feeder cannot carry what must be drawn."""
    patience_rounds: int = 30
    """Rounds in a row with such a price, or with a step that has no AC flow."""

    # The stages of a day.

    sketch_tolerance_scale: float = 30.0
    """A sketch only shows the grid's controls a schedule to answer, and is never published."""
    sketch_rounds: int = 40
    """After so many rounds its schedule is near enough for that."""
    hard_cap_per_mwh: float = 1e6
    """A limit that is still broken at this shadow price counts as impossible."""
    hard_cap_rounds: int = 400
    """A schedule that keeps the limits must be found within so many rounds under that cap."""
    decision_penalty: float = 0.1
    """Under it, prosumers choose binaries that follow the prices and stay near the relaxation."""
    open_passes: int = 3
    """Passes in which stores fix only the steps where they charge and discharge at once."""
    fresh_choices: int = 3
    """New choices of the binaries, if they break a limit that the relaxation keeps."""
    best_answer_penalty_per_mwh: float = 1e-6
    """Under so small a penalty (3) is the best answer to a price, to far less than a cent."""


OPTIONS = Options()
