"""A street, and its day as one SOCP written from the docs. It imports nothing of twoloop's."""

from dataclasses import dataclass

import cvxpy as cp
import numpy as np
import pandas as pd

BASE_KV, LOSS_COST, HOUR = 0.4, 50, np.arange(24)
LINES = pd.DataFrame(
    [(1, 2, 0.02, 0.02, 10, 3), (2, 3, 0.08, 0.04, 12, 4),
     (3, 4, 0.12, 0.05, 6, 2), (2, 5, 0.1, 0.04, 9, 3)],
    columns=["from_bus", "to_bus", "r_ohm", "x_ohm", "load_kw", "load_kvar"],
)  # fmt: skip
SERIES = pd.DataFrame(
    {
        "price": 55 + 30 * np.sin((HOUR - 12) / 24 * 2 * np.pi) + 9 * np.sin(HOUR * 1.7),
        "load": 0.65 + 0.35 * np.sin((HOUR - 13) / 24 * 2 * np.pi),
        "pv": np.clip(np.sin((HOUR - 6) / 13 * np.pi), 0, 1),
        "temperature": -1 + 4 * np.sin((HOUR - 9) / 24 * 2 * np.pi),
    }
).round(4)
DEVICES = """\
prosumer,bus,device,kind,kw,cost_per_mwh,flex_share,kwh,efficiency,kva,cost_per_mvarh,\
loss_kw_per_k,heat_kwh_per_k,import_limit_kw
anna,4,home,load,8,6,0.2,,,,,,,16
anna,4,roof,pv,{pv_kw},0,,,,{pv_kw},0.5,,,
anna,4,store,battery,10,4,,30,0.92,11,0.2,,,
anna,4,heating,heat_pump,5,,,,,,,0.35,7,
ben,5,home,load,6,9,0.1,,,,,,,
ben,5,charger,ev,11,,,,,,,,,
ben,5,motor,generator,4,95,,,,,,,,
"""
STAYS = [(0.5, 6.25, 30.0), (6.75, 9.0, 8.0), (17.0, 23.5, 25.0)]  # hours, hours, kWh


@dataclass
class Street:
    rating_kva: float = 1000  # of the first line
    v_min_pu: float = 0.8
    v_max_pu: float = 1.2
    pv_kw: float = 12
    fee: float = 0
    network: float = 0
    peak: float = 0

    def write(self, folder):
        times = pd.date_range("2024-01-15", periods=24, freq="h")
        SERIES.assign(time=times).to_csv(folder / "series.csv", index=False)
        LINES.assign(base_kv=BASE_KV).to_csv(folder / "feeder.csv", index=False)
        (folder / "devices.csv").write_text(DEVICES.format(pv_kw=self.pv_kw))
        stays = pd.DataFrame(STAYS, columns=["arrive", "depart", "kwh"])
        for end in ("arrive", "depart"):
            stays[end] = times[0] + pd.to_timedelta(stays[end], unit="h")
        stays.assign(prosumer="ben", device="charger").to_csv(folder / "stays.csv", index=False)
        (folder / "study.toml").write_text(f"""
            time = {{ start = 2024-01-15, days = 1, lookahead_hours = 0 }}
            prosumers = {{ devices = "devices.csv", sessions = {{ file = "stays.csv" }} }}
            market = {{ import_fee_per_mwh = {self.fee} }}
            tariff = {{ network_per_mwh = {self.network}, peak_per_kw_day = {self.peak} }}
            [feeder]
            source = "feeder.csv"
            v_min_pu = {self.v_min_pu}
            v_max_pu = {self.v_max_pu}
            ratings = [{{ from_bus = 1, to_bus = 2, kva = {self.rating_kva} }}]
            [series]
            price = {{ file = "series.csv", column = "price" }}
            load = {{ file = "series.csv", column = "load", full_scale = 1 }}
            pv = {{ file = "series.csv", column = "pv", full_scale = 1 }}
            temperature = {{ file = "series.csv", column = "temperature" }}
        """)
        return folder / "study.toml"

    def solve(self):
        """The cost with tariffs, and the (bus, hour) active and reactive prices of buses 2 to 5."""
        homes, cost, limits = self._homes()
        load, base_kva = SERIES.load.to_numpy(), 100
        r, x = (
            LINES[c].to_numpy()[:, None] * base_kva / 1000 / BASE_KV**2 for c in ("r_ohm", "x_ohm")
        )
        p, q, current, v = (cp.Variable((4, 24)) for _ in range(4))
        feeds = 1.0 * (LINES.to_bus.to_numpy()[:, None] == LINES.from_bus.to_numpy())
        v_before = feeds.T @ v + (LINES.from_bus == 1).to_numpy()[:, None]
        arriving, balances = (p - cp.multiply(r, current), q - cp.multiply(x, current)), []
        for side, (flow, column) in enumerate(((p, "load_kw"), (q, "load_kvar"))):
            drawn = cp.vstack([homes.get(bus, np.zeros((2, 24)))[side] for bus in LINES.to_bus])
            supply = base_kva * (arriving[side] - feeds @ flow)
            balances.append(drawn + np.outer(LINES[column], load) - supply == 0)
        drop = 2 * (cp.multiply(r, p) + cp.multiply(x, q)) - cp.multiply(r**2 + x**2, current)
        limits += [v == v_before - drop, v >= self.v_min_pu**2, v <= self.v_max_pu**2]
        for i in range(4):
            sides = cp.vstack([2 * p[i], 2 * q[i], v_before[i] - current[i]])
            limits.append(cp.SOC(v_before[i] + current[i], sides))
        for end in ((p, q), arriving):
            limits.append(
                cp.norm(cp.vstack([end[0][0], end[1][0]]), axis=0) <= self.rating_kva / base_kva
            )
        grid = SERIES.price.to_numpy() @ p[0] + self.fee * cp.sum(cp.pos(p[0]))
        cost += base_kva * (grid + LOSS_COST * cp.sum(cp.multiply(r, current)))
        problem = cp.Problem(cp.Minimize(cost / 1000), limits + balances)
        problem.solve(solver="CLARABEL", tol_gap_abs=1e-10, tol_gap_rel=1e-10)
        return problem.value, *(1000 * balance.dual_value for balance in balances)

    def _homes(self):
        """Each home's kW and kvar by its bus, their cost in kWh times price, and their limits."""
        load, sun, outdoors = (SERIES[c].to_numpy() for c in ("load", "pv", "temperature"))
        changes, kvar, charging = cp.Variable((2, 24)), cp.Variable((2, 24)), cp.Variable((3, 24))
        roof, fill, empty, heat, motor = (cp.Variable(24, nonneg=True) for _ in range(5))
        stored = 15 + cp.cumsum(0.92 * fill - empty / 0.92)
        lift = np.maximum(40 - 2 * outdoors, 15)
        cop, keep = 0.85 * (6.08 - 0.0941 * lift + 0.000464 * lift**2), np.exp(-0.35 / 7)
        indoors = cp.Variable(25)
        settles_at = outdoors + cp.multiply(cop, heat) / 0.35
        there = [
            np.clip(np.minimum(HOUR + 1, end) - np.maximum(HOUR, start), 0, 1)
            for start, end, _ in STAYS
        ]
        anna = 8 * load + changes[0] - roof + fill - empty + heat
        ben = 6 * load + changes[1] + cp.sum(charging, axis=0) - motor
        limits = [
            *(cp.abs(changes) <= np.outer([1.6, 0.6], load), cp.sum(changes, axis=1) == 0),
            *(roof <= self.pv_kw * sun, motor <= 4, heat <= 5, anna <= 16),
            *(fill + empty <= 10, stored >= 0, stored <= 30, stored[-1] >= 15),
            cp.norm(cp.vstack([roof, kvar[0]]), axis=0) <= self.pv_kw,
            cp.norm(cp.vstack([fill - empty, kvar[1]]), axis=0) <= 11,
            indoors[1:] == keep * indoors[:-1] + (1 - keep) * settles_at,
            *(indoors[0] == 21, indoors >= 20, indoors <= 23, indoors[-1] >= 21),
            *(charging >= 0, charging <= 11 * np.array(there)),
            cp.sum(charging, axis=1) == [kwh for *_, kwh in STAYS],
        ]
        cost = cp.sum([6, 9] @ cp.abs(changes) + [0.5, 0.2] @ cp.abs(kvar) + 4 * empty + 95 * motor)
        for net in (anna, ben):
            cost += self.network * cp.sum(cp.pos(net)) + 1000 * self.peak * cp.pos(cp.max(net))
        lagging = np.tan(np.arccos(0.85)) * load
        return {4: (anna, 8 * lagging + cp.sum(kvar, axis=0)), 5: (ben, 6 * lagging)}, cost, limits
