"""One round inside the prosumers: from the signal through the links to the devices, and back."""

import numpy as np

from market.agents.blocks import split_signal, start_blocks, sum_answers
from market.agents.links import pass_in, pass_out, start_links
from market.agents.messages import Offers, Signal
from market.agents.rows import MessageRows
from market.arrays import Floats
from market.devices.connection import step_connections
from market.devices.fleet import Fleet
from market.devices.inverter import step_inverters
from market.jit import over_rows


class Iteration:
    """Updates `power`, the devices' active powers and then the inverters' reactive ones."""

    def __init__(self, fleet: Fleet, rows: MessageRows, power: Floats, price: Floats) -> None:
        self._rows, self.power = rows, power
        self._broken = np.zeros(len(fleet.devices), bool)
        at, net_kw = rows.of_connection, fleet.net_kw(power[: len(fleet.devices)])
        charge = fleet.connections.import_per_mwh * (net_kw > 0)
        self.connections = start_links(at, rows.total(rows.size_kw)[at], net_kw, price[at], charge)
        price = price.copy()
        price[at] += charge
        price, at = price[rows.of_power], fleet.inverters.rows
        self.inverters = start_links(at, fleet.inverters.kva, power[at], price[at], 0 * price[at])
        # Behind an inverter, a block's answer is that of the pair and not the device's own.
        answers = power.copy() if len(at) else power
        self._blocks = start_blocks(rows.first, rows.last, rows.size_kw, answers, price)

    def answer(self, fleet: Fleet, signal: Signal) -> Offers:
        rows, blocks, links = self._rows, self._blocks, self.connections
        target_kw, price, softness = signal.target_kw, signal.price_per_mwh, signal.softness
        count, cells = len(target_kw), self.power.size // 4
        if len(links.rows):
            price, softness = price.copy(), softness.copy()
            pass_in(links, target_kw, price, softness, *signal.blend)
            problem = (fleet.connections, links.wish, links.softness, links.own_kw)
            over_rows(step_connections, len(links.rows), links.wish.size // 2, *problem)
        over_rows(split_signal, count, cells, blocks, target_kw, price, softness, *signal.blend)
        self._step_devices(fleet, price, signal)

        lean_kw, residual = np.empty_like(target_kw), np.zeros((count, 3))
        if len(self.inverters.rows):
            pass_out(self.inverters, blocks.power, rows.of_power[self.inverters.rows], residual)
        over_rows(sum_answers, count, cells, blocks, lean_kw, residual)
        if len(links.rows):
            pass_out(links, lean_kw, links.rows, residual)
        keeps_binaries = np.ones(count, bool)
        keeps_binaries[rows.of_power[np.flatnonzero(self._broken)]] = False
        net_kw = rows.total(self.power) if fleet.is_linked else lean_kw
        return Offers(net_kw, lean_kw, residual, keeps_binaries)

    def _step_devices(self, fleet: Fleet, price: Floats, signal: Signal) -> None:
        blocks, links, power = self._blocks, self.inverters, self.power
        wish, softness, at = blocks.wish, blocks.softness, links.rows
        if len(at):
            wish, softness = wish.copy(), softness.copy()
            pass_in(links, blocks.target, price[self._rows.of_power], softness, *signal.blend)
            wish[at] = links.inner_wish
        for group in fleet.groups:
            group.step(wish, softness, power, self._broken)
        if len(at):
            q = slice(len(fleet.devices), None)
            wishes = (links.wish, links.softness, wish[q], softness[q])
            step_inverters(fleet.inverters, *wishes, links.own_kw, power[q])
            blocks.power[:] = power
            power[q] = fleet.inverters.within(power[at], power[q])
