"""Three-phase days, judged by OpenDSS. Exits 1 if any fails.

--studies clears each study's first day, and compares its prices with finite differences.
--days clears seeded stress days, on random feeders and on those of --feeders in turn.
--large clears a day with 1,000 prosumers on that feeder, against a voltage floor.
"""

import argparse
import resource
import sys
import time
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from benchmarks.three_phase_days import (
    Case,
    populated,
    read,
    stress_case,
    voltage_range_pu,
    with_band,
)
from market.arrays import KW_PER_MW
from market.clearing import clear
from market.day import Settings
from market.model.outcome import CLEARED, NOT_CONVERGED, Clearing, Plan
from market.network.choice import network_of
from market.warm_up import warm_up
from scenarios.inputs.study.load import load_study
from simulators.grid.opendss.engine import OpenDssEngine
from simulators.grid.phases import phase_points

VOLTAGE_ERROR_PU, LOSS_ERROR, PRICE_ERROR_PER_MWH = 1e-5, 1e-4, 0.1
_BEYOND_PU, _BEYOND_PERCENT = 1e-4, 0.1
_NUDGE = 1e-3  # of the passive load


class Judgement(NamedTuple):
    status: str
    rounds: int
    cpu_seconds: float
    binding: int
    gap: float  # as a share of the passive load's wholesale bill
    voltage_error_pu: float
    loss_error: float
    keeps_limits: bool

    @property
    def passed(self) -> bool:
        agrees = self.voltage_error_pu <= VOLTAGE_ERROR_PU and self.loss_error <= LOSS_ERROR
        return (
            self.status != NOT_CONVERGED
            and agrees
            and (self.keeps_limits or self.status != CLEARED)
        )


class Referee:
    """Clears a day, and runs its schedule through OpenDSS."""

    def __init__(self, case: Case) -> None:
        warm_up(case.day)
        started = time.process_time()
        self.clearing: Clearing = clear(case.day, case.settings)
        self._case, self._seconds = case, time.process_time() - started
        horizon, day = case.day.horizon, case.day
        ahead = ((0, 0), (0, len(horizon) - horizon.committed))
        powers = (self.clearing.device_kw, self.clearing.traded_kvar)
        kw, kvar = day.demand(day.fleet(), Plan(*(np.pad(power, ahead) for power in powers)))
        self._kva, self._feeder = (kw + 1j * kvar)[: horizon.committed], day.feeder
        self._engine = OpenDssEngine(day.feeder, case.net)  # type: ignore[arg-type]

    def judge(self) -> Judgement:
        clearing, day, feeder = self.clearing, self._case.day, self._case.day.feeder
        network: Any = network_of(feeder)
        own_pu = network.leg_voltages_pu(network.flow(self._kva.real, self._kva.imag))
        flows = [self._solve(step, kva) for step, kva in enumerate(self._kva)]
        vm_pu = np.array([flow.phase_vm_pu for flow in flows])
        loss_kw = np.array([flow.loss_kw for flow in flows])
        bus = feeder.point_bus[phase_points(feeder)]
        beyond_pu = np.maximum(
            feeder.buses.v_min_pu[bus] - vm_pu, vm_pu - feeder.buses.v_max_pu[bus]
        )
        overloaded = any(np.any(flow.loading_percent > 100 + _BEYOND_PERCENT) for flow in flows)
        bill = np.abs(day.price_per_mwh) @ day.passive.load_kw.sum(axis=1) * day.horizon.step_hours
        return Judgement(
            status=clearing.status,
            rounds=len(clearing.rounds),
            cpu_seconds=self._seconds,
            binding=len(clearing.binding),
            gap=float(clearing.gap.total / bill * KW_PER_MW),
            voltage_error_pu=float(
                np.abs(own_pu[:, network.feeder.circuit.legs.is_monitored] - vm_pu).max()
            ),
            loss_error=float(np.abs(clearing.loss_kw / loss_kw - 1).max()),
            keeps_limits=bool(beyond_pu.max() <= _BEYOND_PU and not overloaded),
        )

    def price_error_per_mwh(self, prosumers: int) -> float:
        """At so many prosumers in every step, active and reactive. No rating may bind."""
        feeder, prices, worst = self._feeder, self.clearing.prices, 0.0
        nudge_kw, rng = _NUDGE * feeder.load_kw.sum(), np.random.default_rng(0)
        for step, kva in enumerate(self._kva):
            shadow = self._shadow_prices(step)
            for point in rng.permutation(np.unique(self._case.day.devices.prosumer_bus))[
                :prosumers
            ]:
                for unit, published in ((1, prices.dlmp), (1j, prices.reactive)):
                    nudge = unit * nudge_kw * (np.arange(len(kva)) == point)
                    up, down = self._solve(step, kva + nudge), self._solve(step, kva - nudge)
                    cost = prices.energy[step, point] * (up.import_kw - down.import_kw)
                    cost += self._case.settings.loss_cost_per_mwh * (up.loss_kw - down.loss_kw)
                    cost += shadow @ (up.phase_vm_pu**2 - down.phase_vm_pu**2) * KW_PER_MW
                    worst = max(worst, abs(cost / (2 * nudge_kw) - published[step, point]))
        return worst

    def _shadow_prices(self, step: int) -> Any:
        """Per phase of each bus: the cost of its squared voltage, on which the limits lie."""
        feeder, points = self._feeder, phase_points(self._feeder)
        buses, phases = feeder.bus_ids[feeder.point_bus[points]], feeder.point_phases[points]
        shadow, band = np.zeros(len(points)), feeder.buses
        bounds_pu = {"voltage_low": -band.v_min_pu, "voltage_high": band.v_max_pu}
        for limit in self.clearing.binding:
            if limit.step == step:
                at = (buses == limit.element) & (phases == limit.phase)
                bound_pu = bounds_pu[limit.kind][feeder.point_bus[points[at]]]
                shadow[at] += limit.shadow_price / (2 * bound_pu)
        return shadow

    def _solve(self, step: int, kva: Any) -> Any:
        self._engine.setting = self._case.taps[step] if self._case.taps else None
        return self._engine.solve(kva[None])[0]


def check_study(path: Path) -> bool:
    """Its controls must be fixed."""
    study = load_study(path)
    referee = Referee(Case(study.day(study.dates[0]), study.settings, study.source.net, None))
    judgement, error = referee.judge(), referee.price_error_per_mwh(prosumers=4)
    print(f"{path}\n  {judgement}\n  largest price error: {error:.2g} per MWh", flush=True)
    return judgement.passed and error <= PRICE_ERROR_PER_MWH


def check_stress_days(seeds: range, scripts: list[Path], max_rounds: int) -> bool:
    sources, done = [None, *map(read, scripts)], []
    for seed in seeds:
        case = stress_case(seed, sources[seed % len(sources)])
        settings = replace(case.settings, max_rounds=max_rounds)
        done.append(Referee(case._replace(settings=settings)).judge())
        print(f"{'passed' if done[-1].passed else 'FAILED'} seed {seed}: {done[-1]}", flush=True)
    rounds = np.percentile([day.rounds for day in done], [0, 50, 90, 100])
    rows = {
        "days": len(done),
        "not converged": sum(day.status == NOT_CONVERGED for day in done),
        "cleared": sum(day.status == CLEARED for day in done),
        "with a binding limit": sum(day.binding > 0 for day in done),
        "largest voltage error, p.u.": f"{max(day.voltage_error_pu for day in done):.1e}",
        "largest loss error": f"{max(day.loss_error for day in done):.1e}",
        "rounds: least, 50, 90 %, most": ", ".join(f"{count:.0f}" for count in rounds),
        "median CPU seconds": f"{np.median([day.cpu_seconds for day in done]):.2f}",
    }
    print("Stress days", *(f"  {label:34}{value}" for label, value in rows.items()), sep="\n")
    return all(day.passed for day in done)


def check_large(script: Path) -> bool:
    case = populated(np.random.default_rng(0), read(script), count=1000, share=0.4)
    lowest_pu, _ = voltage_range_pu(case.day)
    day = replace(case.day, feeder=with_band(case.day.feeder, lowest_pu + 0.004, 1.08))
    judgement = Referee(case._replace(day=day)).judge()
    peak_mb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    print(f"{script}, 1,000 prosumers\n  {judgement}\n  peak memory: {peak_mb:,.0f} MB", flush=True)
    return judgement.passed


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--studies", type=Path, nargs="*", default=[])
    parser.add_argument("--days", type=int, default=100, help="how many stress days")
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--max-rounds", type=int, default=Settings.max_rounds)
    parser.add_argument("--feeders", type=Path, nargs="*", default=[], help="OpenDSS scripts")
    parser.add_argument("--large", type=Path, help="an OpenDSS script, such as IEEE 8500")
    args = parser.parse_args()
    passed = [check_study(path) for path in args.studies]
    if args.large:
        passed.append(check_large(args.large))
    if args.days:
        seeds = range(args.first_seed, args.first_seed + args.days)
        passed.append(check_stress_days(seeds, args.feeders, args.max_rounds))
    return 0 if all(passed) else 1


if __name__ == "__main__":
    sys.exit(main())
