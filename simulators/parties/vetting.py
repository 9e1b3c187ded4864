"""What the LMO does not believe. Each row is judged by its prosumer's `most_kw` in the roster."""

import numpy as np

from market.admm.blocks import BY_SIZE, BY_SLOPE, CONSENSUS, WORST
from market.admm.messages import Bids, Gains, Progress, Registration, Tuning
from market.arrays import Bools, Floats
from simulators.parties.protocol import BadMessageError

_MOST_BLOCKS = 10_000_000
_HUGE = 1e60  # no sum or square of numbers below this overflows
# A bid's own marginal price stays near the prices that it has heard, give or take a tariff.
_PRICE_FACTOR, _PRICE_MARGIN_PER_MWH = 10.0, 1e4
_LEAST_SLOPE = 1e-30  # the DSO divides by it
_TOO_LARGE = "is beyond most_kw in the LMO's prosumers.csv. Correct it, or have that raised"

_WATCHED_ROUNDS = 500
_STANDS_OUT = 3.0  # times the error of the next party
_PER_MWH_OF_A_SHARE = 100.0  # weighs errors in power as the stopping rule roughly does
_HARMLESS_PER_MWH = 1e-4


def vet_registration(registration: Registration, kvar: Floats, most_kw: Floats) -> None:
    is_reactive = registration.is_reactive
    is_in_order = not (is_reactive & np.append(True, is_reactive[:-1])).any()
    _require(
        is_in_order and (~is_reactive).sum() == len(most_kw),
        "each prosumer needs one active row, and then at most one reactive row",
    )
    size_kw = registration.size_kw
    _require(size_kw >= 0, "size_kw is negative")
    _require(size_kw <= most_kw[np.cumsum(~is_reactive) - 1], f"size_kw {_TOO_LARGE}")
    _require(np.abs(kvar) <= most_kw[:, None], f"kvar {_TOO_LARGE}")
    _require(registration.blocks <= _MOST_BLOCKS, "blocks is too large")


def vet_bids(bids: Bids, most_kw: Floats, tuning: Tuning, dearest_per_mwh: float) -> None:
    most_kw, slope = most_kw[:, None], bids.bid_slope
    _require(np.abs(bids.net_kw) <= most_kw, f"net_kw {_TOO_LARGE}")
    _require(slope >= _LEAST_SLOPE, "bid_slope must be above 0")
    _require(slope <= most_kw * tuning.most, "bid_slope is above what the invitation allows")
    marginal_per_mwh = _PRICE_FACTOR * dearest_per_mwh + _PRICE_MARGIN_PER_MWH
    _require(
        np.abs(bids.free_kw - bids.net_kw) <= most_kw + slope * marginal_per_mwh,
        "free_kw implies a price far from any of this day",
    )


def vet_report(report: Progress | Gains) -> None:
    values = report.gain if isinstance(report, Gains) else report.residuals
    _require(np.abs(values) < _HUGE, "its numbers are absurdly large")
    _require(isinstance(report, Gains) or values >= 0, "residuals are negative")


def _require(holds: Bools | bool | np.bool_, otherwise: str) -> None:
    if not np.all(holds):
        raise BadMessageError(otherwise)


class Obstruction:
    """Finds a party whose answers pass every check, and yet keep the rounds from ending."""

    def __init__(self, party_of_row: np.ndarray, most_kw: Floats) -> None:
        self._party_of_row, self._most_kw = party_of_row, most_kw
        self._rounds, self._sum = 0, np.zeros(party_of_row.max(initial=0) + 2)
        self._sum_before = np.full(len(self._sum), np.inf)

    def culprit(self, bids: Bids, price_per_mwh: Floats, progress: Progress) -> int | None:
        """The one with by far the largest error, if that has not halved in many rounds."""
        residuals, most_kw = progress.residuals, self._most_kw
        off_kw = np.abs(bids.free_kw - bids.bid_slope * price_per_mwh - bids.net_kw).max(axis=1)
        errors = (
            np.sqrt(residuals[:, BY_SLOPE] / bids.bid_slope.sum(axis=1)),
            np.sqrt(residuals[:, BY_SIZE] / (most_kw * price_per_mwh.shape[1])),
            residuals[:, WORST],
            _PER_MWH_OF_A_SHARE * np.maximum(residuals[:, CONSENSUS], off_kw / most_kw),
        )
        of_party = np.zeros(len(self._sum))
        np.maximum.at(of_party, self._party_of_row, np.max(errors, axis=0))
        self._sum, self._rounds = self._sum + of_party, self._rounds + 1
        if self._rounds % _WATCHED_ROUNDS:
            return None
        total, before = self._sum, self._sum_before
        self._sum, self._sum_before = 0 * total, total
        second, worst = np.argsort(total)[-2:]
        least = max(_STANDS_OUT * total[second], _HARMLESS_PER_MWH * _WATCHED_ROUNDS)
        return int(worst) if total[worst] > max(least, before[worst] / 2) else None
