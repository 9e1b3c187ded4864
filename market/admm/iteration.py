"""The prosumers' side of the rounds: their blocks, and the steps that move them."""

import numpy as np

from market._compiled.jit import over_rows
from market.admm import blocks as kernels
from market.admm.blocks import Blocks
from market.admm.messages import Bids, Progress, Signal, Tuning
from market.admm.options import OPTIONS
from market.admm.rows import MessageRows
from market.arrays import Floats
from market.devices.connection import step_connections
from market.devices.fleet import Fleet
from market.devices.inverter import step_inverters


class Iteration:
    """Its blocks are the devices, the inverters' reactive and active powers, and connections."""

    def __init__(
        self, fleet: Fleet, rows: MessageRows, power: Floats, price: Floats, penalty_per_mwh: float
    ) -> None:
        """From the devices' and inverters' `power`, and each row's price."""
        at, behind, devices = rows.of_connection, fleet.inverters.rows, len(fleet.devices)
        edges = np.cumsum([devices, len(behind), len(behind), len(at)]).tolist()
        self._reactive, self.inverters, self.connections = map(slice, edges, edges[1:])
        self._rows, self._broken = rows, np.zeros(devices, bool)

        net_kw = fleet.net_kw(power[:devices])
        charge = np.zeros(price.shape)
        charge[at] = fleet.connections.import_per_mwh * (net_kw > 0)
        marginal = np.concatenate([(price + charge)[rows.of_power], 0 * power[behind], -charge[at]])
        power = np.concatenate([power, power[behind], net_kw])
        size_kw = np.concatenate([rows.size_kw, fleet.inverters.kva, rows.row_size_kw[at]])
        connection, inverter = np.full(len(price), -1), np.full(len(power), -1)
        connection[at] = np.arange(edges[2], edges[3])
        inverter[behind] = np.arange(edges[1], edges[2])
        inverse_penalty = np.outer(size_kw / penalty_per_mwh, np.ones(price.shape[1]))
        target = power - inverse_penalty * marginal
        self.blocks = Blocks(
            *(rows.first, rows.last, connection, inverter, size_kw),
            *(inverse_penalty, inverse_penalty.copy(), target, power, marginal),
            *(power.copy(), marginal.copy()),
        )
        self._cells = power.size // 4

    def bid(self, fleet: Fleet, tuning: Tuning) -> Bids:
        """Each block's proximal step (3), then equations (4) to (7) of docs/model.md."""
        blocks, rows = self.blocks, self._rows
        target, inverse_penalty, power = blocks.target, blocks.inverse_penalty, blocks.power
        for group in fleet.loose_groups:
            group.step(target, inverse_penalty, power, self._broken)
        if len(fleet.inverters.rows):
            p, q = self.inverters, self._reactive
            targets = (target[p], inverse_penalty[p], target[q], inverse_penalty[q])
            step_inverters(fleet.inverters, *targets, power[p], power[q])
        if count := len(rows.of_connection):
            own = (
                target[self.connections],
                inverse_penalty[self.connections],
                power[self.connections],
            )
            over_rows(step_connections, count, own[0].size // 2, fleet.connections, *own)

        count = len(rows.first)
        shape = (count, target.shape[1])
        self._bid = (np.empty(shape), np.empty(shape))
        over_rows(kernels.add_bids, count, 2 * self._cells, blocks, tuning, *self._bid)
        keeps_binaries = np.ones(count, bool)
        keeps_binaries[rows.of_power[self._broken.nonzero()[0]]] = False
        return Bids(rows.total(self.powers(fleet)), *self._bid, keeps_binaries)

    def learn(self, signal: Signal) -> Progress:
        """The update of the targets (11), and the residuals (12)."""
        price = signal.price_per_mwh
        report = np.zeros((len(price), 4))
        given = (self.blocks, *self._bid, price, OPTIONS.relaxation)
        over_rows(kernels.take_in, len(price), self._cells, *given, report)
        return Progress(report)

    def powers(self, fleet: Fleet) -> Floats:
        """The devices' active powers, then the reactive ones that these leave the inverters."""
        power, at = self.blocks.power[: self._reactive.stop], fleet.inverters.rows
        if len(at):
            power = power.copy()
            power[self._reactive] = fleet.inverters.within(power[at], power[self._reactive])
        return power

    def consensus_prices(self, copies: slice) -> Floats:
        """What they add to the price of the devices behind them. Their own answer is best at it."""
        return -self.blocks.marginal[copies]
