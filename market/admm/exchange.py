"""The LMO's end of asynchronous rounds. It goes on with the answers that it has.

A prosumer that is late counts with its last bid, as in Zhang and Kwok (ICML 2014). It makes a new
bid only once the LMO has cleared the one before, so no delay lets it step twice on one price.
"""

from collections.abc import Callable, Sequence

import numpy as np

from market.admm.calls import Answer, Call, Enrol, Invitation, Link, Question, Saving, cut, paste
from market.admm.messages import (
    Bids,
    Decide,
    Gains,
    Opening,
    Progress,
    Quote,
    Registration,
    Signal,
    Tuning,
)
from market.arrays import Bools, Floats, Ints

PATIENCE_ROUNDS = 20  # at a loss of one half, so many in a row are lost once in a million
_MOST_RETURNS = 3  # from silence, in one clearing: each moves what the others cleared around
_LEAST_SIZE_KW = 1e-3
_MOST_NAMES = 50  # in a note


class Exchange:
    """Stands in for all prosumers in the loops, and knows only what has come over the link.

    `last_kw` (prosumer, step) is what each counts with until its first bid.
    """

    def __init__(self, link: Link, last_kw: Floats) -> None:
        count = len(last_kw)
        self._link, self._last_kw = link, last_kw
        self._round = self._opened_in = self._ordered_in = self._waited_rounds = 0
        self._orders: tuple[Opening | Decide, ...] = ()
        self._is_closing = False
        # Per prosumer: rounds, and bids by their round.
        self._heard_in, self._silences, self._held = np.zeros((3, count), np.int64)
        self._answered: dict[type, Ints] = {
            kind: np.zeros(count, np.int64) for kind in (Registration, Bids, Progress, Gains)
        }
        self._acknowledged, self.cleared = np.zeros((2, count), np.int64)
        self._is_quiet, self._is_shut_out, self.is_silent = np.zeros((3, count), bool)
        self._gain = np.zeros(count)
        # Of the active row and the reactive one.
        self._size_kw, self._blocks = np.zeros((count, 2)), np.zeros((count, 2), np.int64)
        self._has_row = np.tile([True, False], (count, 1))

    def register(self) -> Registration:
        """Whoever does not answer this takes no part in the clearing."""
        self._insist(Enrol(), self._held, self._has_answered(Registration))
        self._is_shut_out |= self._is_quiet
        self._waited_rounds = 0  # the rounds have not begun
        self._size_kw[self._is_quiet, 0] = np.abs(self._last_kw[self._is_quiet]).max(axis=1)
        self.prosumer_of_row, column = np.nonzero(self._has_row)
        self._is_reactive = column == 1
        shape = (len(column), self._last_kw.shape[1])
        self._bids = Bids(
            np.zeros(shape), np.zeros(shape), np.zeros(shape), np.ones(len(column), bool)
        )
        self._bids.net_kw[~self._is_reactive] = self._last_kw
        self._progress = Progress(np.zeros((len(column), 4)))
        return Registration(
            self._size_kw[self._has_row], self._blocks[self._has_row], self._is_reactive
        )

    def open(self, opening: Opening) -> None:
        self.decide(opening)
        self._price, self._opened_in = opening.price_per_mwh, self._ordered_in

    def decide(self, order: Opening | Decide) -> None:
        """It goes out with the next calls. No bid from before it can end the rounds."""
        self._orders, self._ordered_in = (*self._orders, order), self._round + 1

    def bid(self, tuning: Tuning) -> Bids:
        invitation, held = Invitation(self._price, tuning), self._held.copy()
        if self._is_closing:
            self._collect_all(invitation, held)
        else:
            self._call(invitation, held, ~self._is_shut_out)
        self.cleared, self.is_silent = self._held.copy(), self._is_quiet | self._is_shut_out
        self._is_fixed = (self.is_silent | (self.cleared < self._opened_in))[self.prosumer_of_row]
        self.offered = bids = cut(self._bids, np.arange(len(self._is_fixed)))
        # A fixed schedule bids like a device that cannot move, under the stiffest penalty.
        fixed = self._is_fixed
        size_kw = np.maximum(self._size_kw[self._has_row][fixed], _LEAST_SIZE_KW)
        bids.bid_slope[fixed] = tuning.least * size_kw[:, None]
        bids.free_kw[fixed] = bids.net_kw[fixed] + bids.bid_slope[fixed] * self._price[fixed]
        bids.keeps_binaries[fixed] = True
        return bids

    def learn(self, signal: Signal) -> Progress:
        """Each one's last report, which may be on older prices."""
        self._price, self._priced_in = signal.price_per_mwh, self._round
        self._call(signal, self.cleared, ~self._is_shut_out, is_new_round=False)
        if self._is_closing:
            self._repeat(signal, self.cleared, self._has_acknowledged)
        self._is_closing = False
        return Progress(np.where(self._is_fixed[:, None], 0.0, self._progress.residuals))

    def confirm(self) -> int | None:
        """The rounds spent waiting, if all who still answer have acknowledged the last prices.

        If not, the next round is repeated until they have.
        """
        if not self._has_acknowledged().all():
            self._is_closing = True
            return None
        waited_rounds, self._waited_rounds = self._waited_rounds, 0
        return waited_rounds

    def gain(self, question: Quote | Saving) -> Gains:
        """A silent prosumer cannot move, and so gains nothing."""
        has_answered = self._has_answered(Gains)
        self._insist(question, self.cleared, has_answered)
        return Gains(np.where(has_answered() & ~self.is_silent, self._gain, 0.0))

    def saving_since_relaxation(self) -> Gains:
        return self.gain(Saving())

    def _collect_all(self, invitation: Invitation, holds: Ints) -> None:
        """Get the newest bid of each that has not acknowledged. Nobody makes a further one."""
        has_answered, is_held = self._has_answered(Bids), self._has_acknowledged() & ~self.is_silent

        def is_done() -> Bools:
            is_up_to_date = self._is_up_to_date(self._held)
            np.copyto(holds, self._held, where=~is_up_to_date)  # but these, whose bid is too old
            return is_held | (has_answered() & is_up_to_date)

        self._call(invitation, holds, ~(self._is_shut_out | is_held))
        self._repeat(invitation, holds, is_done)

    def _is_up_to_date(self, bid: Ints) -> Bools:
        return bid >= self._ordered_in

    def _has_acknowledged(self) -> Bools:
        is_recent = self._answered[Progress] >= self._priced_in
        is_own = (self._acknowledged == self.cleared) & self._is_up_to_date(self.cleared)
        return self.is_silent | (is_recent & is_own)

    def _has_answered(self, kind: type) -> Callable[[], Bools]:
        """Whether each has answered a call that is still to be sent."""
        before = self._round
        return lambda: self._answered[kind] > before

    def _insist(self, question: Question, holds: Ints, is_done: Callable[[], Bools]) -> None:
        self._call(question, holds, ~self._is_shut_out)
        self._repeat(question, holds, is_done)

    def _repeat(self, question: Question, holds: Ints, is_done: Callable[[], Bools]) -> None:
        """Call until each has done as asked, or counts as silent."""
        last_round = self._round + self._link.patience_rounds
        while (is_awaited := ~(is_done() | self._is_quiet | self._is_shut_out)).any():
            if self._round == last_round:
                return self._give_up_on(is_awaited)
            self._waited_rounds += 1
            self._call(question, holds, is_awaited)

    def _call(self, question: Question, holds: Ints, to: Bools, is_new_round: bool = True) -> None:
        self._round += is_new_round
        self._heard_in[~to] += is_new_round  # who is not called misses nothing
        for answer in self._link.call(Call(self._round, question, holds.copy(), self._orders), to):
            self._take(answer)
        self._give_up_on(self._round - self._heard_in > self._link.patience_rounds)

    def _give_up_on(self, prosumers: Bools) -> None:
        self._silences += prosumers & ~self._is_quiet
        self._is_quiet |= prosumers
        self._is_shut_out |= self._silences > _MOST_RETURNS

    def _take(self, answer: Answer) -> None:
        """Keep what is newer than what is known, so that order and repetition do not matter."""
        body, answered = answer.body, self._answered[type(answer.body)]
        heard, bid = answer.senders & ~self._is_shut_out, np.zeros(len(answered), np.int64)
        bid[answer.senders] = answer.bid
        self._heard_in[heard], self._is_quiet[heard] = self._round, False
        is_new = heard & (answer.round > answered)
        if isinstance(body, Registration):
            self._enrol(np.flatnonzero(answer.senders), is_new & (answered == 0), body)
        elif isinstance(body, Gains):
            self._gain[is_new] = body.gain[is_new[answer.senders]]
        elif isinstance(body, Bids):
            is_newer = heard & (bid > self._held)
            self._held[is_newer] = bid[is_newer]
            rows = is_newer[self.prosumer_of_row]
            paste(self._bids, rows, cut(body, rows[answer.senders[self.prosumer_of_row]]))
        else:
            is_new &= bid > 0
            self._acknowledged[is_new] = bid[is_new]
            rows = is_new[self.prosumer_of_row]
            paste(self._progress, rows, cut(body, rows[answer.senders[self.prosumer_of_row]]))
        answered[is_new] = answer.round

    def _enrol(self, senders: Ints, is_new: Bools, body: Registration) -> None:
        prosumer = senders[np.cumsum(~body.is_reactive) - 1]
        rows = is_new[prosumer]
        at = prosumer[rows], body.is_reactive[rows].astype(np.int64)
        self._size_kw[at], self._blocks[at] = body.size_kw[rows], body.blocks[rows]
        self._has_row[at] = True


def silence_notes(
    names: Sequence[object], is_silent: Bools, was_heard: Bools, has_last_day: bool
) -> list[str]:
    counted = "its last day's schedule" if has_last_day else "no power"
    groups = {
        "Fell silent, and kept to the last schedule offered": is_silent & was_heard,
        f"Never heard, so each counted with {counted}": is_silent & ~was_heard,
    }
    notes = []
    for what, chosen in groups.items():
        if some := [str(names[at]) for at in np.flatnonzero(chosen).tolist()]:
            more = f" and {len(some) - _MOST_NAMES:,} more" * (len(some) > _MOST_NAMES)
            notes.append(f"{what}: {', '.join(some[:_MOST_NAMES])}{more}.")
    return notes
