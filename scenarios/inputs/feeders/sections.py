"""Lines, transformers, impedances and switches as one kind of two-port, as pandapower has them."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from market.arrays import KW_PER_MW
from scenarios.inputs.feeders.network import BUS_COLUMNS, Network
from scenarios.inputs.feeders.prepare import SWITCH_R_PER_X, nominal_kv

# No feeder carries this much: files write 999, 9900 or 99999 where they mean no limit.
_PLACEHOLDER_KVA = 990_000.0
_PLACEHOLDER_KA = 9.9
_SIDES = {"trafo": ("hv", "lv")}


class Section(NamedTuple):
    """In per unit on 1 MVA:  bus_a --- ratio:1 ---+--- z ---+--- bus_b
    y_a       y_b
    """

    table: str
    element: int
    bus_a: int
    bus_b: int
    z: complex
    y_a: complex
    y_b: complex
    ratio: float
    shift_degree: float
    rating_a_kva: float
    rating_b_kva: float
    is_current: bool
    open_a: bool
    open_b: bool
    is_reversed: bool = False

    @property
    def side_a(self) -> str:
        return _SIDES.get(self.table, ("from", "to"))[self.is_reversed]

    def reversed(self) -> "Section":
        """The same two-port from its other end, which moves the ratio across the impedance."""
        turns = self.ratio**2
        return self._replace(
            bus_a=self.bus_b,
            bus_b=self.bus_a,
            z=self.z * turns,
            y_a=self.y_b / turns,
            y_b=self.y_a / turns,
            ratio=1 / self.ratio,
            shift_degree=-self.shift_degree,
            rating_a_kva=self.rating_b_kva,
            rating_b_kva=self.rating_a_kva,
            open_a=self.open_b,
            open_b=self.open_a,
            is_reversed=not self.is_reversed,
        )


def in_parallel(sections: Sequence[Section]) -> Section:
    """The exact equivalent of sections with one phase shift, rated by the first to be full."""
    if len(sections) == 1:
        return sections[0]
    admittance = sum(1 / s.z for s in sections)
    transfer = sum(1 / (s.z * s.ratio) for s in sections)
    ratio = abs(admittance / transfer)
    y = transfer * ratio
    # Unequal ratios drive a current round the sections, which the shunts then carry.
    y_a = sum(
        (1 / s.z + s.y_a) * (ratio / s.ratio) ** 2 - ratio / (s.z * s.ratio) for s in sections
    )
    y_b = sum(1 / s.z + s.y_b - ratio / (s.z * s.ratio) for s in sections)
    weakest = min(sections, key=lambda s: s.rating_b_kva * abs(s.z))
    return sections[0]._replace(
        z=1 / y,
        y_a=y_a,
        y_b=y_b,
        ratio=ratio,
        rating_a_kva=min(s.rating_a_kva * abs(s.z * y) for s in sections),
        rating_b_kva=weakest.rating_b_kva * abs(weakest.z * y),
        is_current=weakest.is_current,
    )


def read_sections(network: Network) -> list[Section]:
    """Every section that can carry a current."""
    buses = network.tables["bus"]
    dead = set(buses.index[~buses.in_service])
    with np.errstate(all="ignore"):  # a zero base voltage is a problem on record
        sections = [
            *_lines(network),
            *_transformers(network),
            *_impedances(network),
            *_switches(network),
        ]
    live = []
    for section in sections:
        dead_a = section.bus_a in dead and not section.open_a
        dead_b = section.bus_b in dead and not section.open_b
        if dead_a or dead_b:
            # A line to a bus out of service still charges from its other end.
            if section.table != "line":
                continue
            section = section._replace(
                open_a=section.open_a or dead_a, open_b=section.open_b or dead_b
            )
        open_ends = section.open_a + section.open_b
        if open_ends == 0 or (open_ends == 1 and (section.y_a or section.y_b)):
            live.append(section)
    return live


def _sections(table: str, frame: pd.DataFrame, **fields: Any) -> Iterator[Section]:
    plain = {"y_a": 0j, "y_b": 0j, "ratio": 1.0, "shift_degree": 0.0, "is_current": False}
    plain |= {"rating_a_kva": np.inf, "rating_b_kva": np.inf, "open_a": False, "open_b": False}
    fields = plain | fields | {"element": frame.index}
    columns = (np.broadcast_to(fields[name], len(frame)).tolist() for name in Section._fields[1:-1])
    return (Section(table, *row) for row in zip(*columns, strict=True))


def _open_ends(network: Network, table: str, kind: str, ends: tuple[str, str]) -> dict[str, Any]:
    frame, switch = network.tables[table], network.tables["switch"]
    opened = (switch.et == kind) & ~switch.closed & switch.element.isin(frame.index)
    at_a, at_b = (opened & (switch.bus == switch.element.map(frame[end])) for end in ends)
    network.refuse_rows("switch", opened & ~at_a & ~at_b, f"its bus is at no end of its {table}.")
    return {
        "open_a": frame.index.isin(switch.element[at_a]),
        "open_b": frame.index.isin(switch.element[at_b]),
    }


def _limit(kva: Any) -> Any:
    return np.where((kva > 0) & (kva < _PLACEHOLDER_KVA), kva, np.inf)


def _current_limit(ka: Any, kv: Any) -> Any:
    return np.where(ka < _PLACEHOLDER_KA, np.sqrt(3) * kv * ka * KW_PER_MW, np.inf)


def _ratings(network: Network, table: str, a_kva: Any, b_kva: Any) -> dict[str, Any]:
    """From one element's rated current at each end, in kVA at nominal voltage."""
    frame, switch = network.tables[table], network.tables["switch"]
    switch = switch[(switch.et == table[0]) & switch.closed & (switch.in_ka > 0)]
    allowed = frame.max_loading_percent.where(frame.max_loading_percent > 0, 100) / 100
    factor = frame.df * frame.parallel * allowed
    is_current = frame.rating_kva.isna()
    ratings, is_capped = [], np.zeros(len(frame), bool)
    for end, kva in zip(BUS_COLUMNS[table], (a_kva, b_kva), strict=True):
        own = _limit(np.where(is_current, kva * factor, frame.rating_kva))
        here = switch[switch.bus == switch.element.map(frame[end])]
        ka = here.in_ka.groupby(here.element).min().reindex(frame.index).to_numpy()
        ratings.append(np.minimum(own, _current_limit(ka, nominal_kv(network, frame[end]))))
        is_capped |= ratings[-1] < own
    if is_capped.any():
        network.notes.append(
            "A switch's in_ka is below their own rating, and so limits: "
            f"{network.name_rows(table, is_capped)}."
        )
    return {"rating_a_kva": ratings[0], "rating_b_kva": ratings[1], "is_current": is_current}


def _lines(network: Network) -> Iterator[Section]:
    line = network.tables["line"]
    from_kv, to_kv = nominal_kv(network, line.from_bus), nominal_kv(network, line.to_bus)
    if (uneven := np.abs(from_kv / to_kv - 1) > 1e-6).any():
        network.notes.append(
            "The ends differ in nominal voltage, so the impedance is taken at that of the first: "
            f"{network.name_rows('line', uneven)}."
        )
    ohm = (line.r_ohm_per_km + 1j * line.x_ohm_per_km) * line.length_km / line.parallel
    siemens_per_km = line.g_us_per_km * 1e-6 + 2j * np.pi * network.f_hz * line.c_nf_per_km * 1e-9
    y_end = siemens_per_km * line.length_km * line.parallel * from_kv**2 / 2
    return _sections(
        "line",
        line,
        bus_a=line.from_bus,
        bus_b=line.to_bus,
        z=ohm / from_kv**2,
        y_a=y_end,
        y_b=y_end,
        **_ratings(
            network, "line", *(_current_limit(line.max_i_ka, kv) for kv in (from_kv, to_kv))
        ),
        **_open_ends(network, "line", "l", ("from_bus", "to_bus")),
    )


def _tapped(network: Network) -> tuple[Any, Any, Any]:
    """The rated voltages of both windings at the present taps, and the phase shift."""
    trafo = network.tables["trafo"]
    kv = {"hv": trafo.vn_hv_kv.to_numpy(), "lv": trafo.vn_lv_kv.to_numpy()}
    shift = trafo.shift_degree.to_numpy()
    for tap in ("tap", "tap2"):
        kind = trafo[f"{tap}_changer_type"]
        steps = (trafo[f"{tap}_pos"] - trafo[f"{tap}_neutral"]).fillna(0).to_numpy()
        share = steps * trafo[f"{tap}_step_percent"].fillna(0).to_numpy() / 100
        degree = trafo[f"{tap}_step_degree"].fillna(0).to_numpy()
        scales, turns = kind.isin(["Ratio", "Symmetrical"]), kind == "Ideal"
        factor = np.where(scales, 1 + share * np.exp(1j * np.deg2rad(degree)), 1)
        ideal = np.where(degree != 0, steps * degree, 2 * np.rad2deg(np.arcsin(share / 2)))
        angle = np.where(turns, ideal, np.angle(factor, deg=True))
        for side, direction in (("hv", 1), ("lv", -1)):
            here = trafo[f"{tap}_side"] == side
            kv[side] = kv[side] * np.where(here, np.abs(factor), 1)
            shift = shift + np.where(here, direction * angle, 0)
        network.refuse_rows(
            "trafo",
            ~(np.isfinite(angle) & (factor.real > 0)),
            f"{tap}_pos is beyond any winding. Check it and {tap}_step_percent.",
        )
        network.refuse_rows(
            "trafo",
            turns & (degree != 0) & (trafo[f"{tap}_step_percent"].fillna(0) != 0),
            f"an ideal phase shifter takes {tap}_step_degree or {tap}_step_percent, not both.",
        )
        if (idle := (share != 0) & ~scales & ~turns).any():
            network.notes.append(
                f"As in pandapower, {tap}_pos has no effect without a {tap}_changer_type: "
                f"{network.name_rows('trafo', idle)}."
            )
    return kv["hv"], kv["lv"], shift


def _transformers(network: Network) -> Iterator[Section]:
    trafo = network.tables["trafo"]
    hv_kv, lv_kv, shift = _tapped(network)
    hv_bus_kv, lv_bus_kv = nominal_kv(network, trafo.hv_bus), nominal_kv(network, trafo.lv_bus)
    referred = (lv_kv / lv_bus_kv) ** 2 / trafo.parallel
    vkx = np.sign(trafo.vk_percent) * np.sqrt(trafo.vk_percent**2 - trafo.vkr_percent**2)
    r, x = (percent / 100 / trafo.sn_mva * referred for percent in (trafo.vkr_percent, vkx))
    iron_mw, idle_mva = trafo.pfe_kw / KW_PER_MW, trafo.i0_percent / 100 * trafo.sn_mva
    y = (iron_mw - 1j * np.sqrt(np.maximum(idle_mva**2 - iron_mw**2, 0))) / referred
    # The magnetising branch sits between the windings: turn that star into a triangle.
    z_hv = r * trafo.leakage_resistance_ratio_hv + 1j * x * trafo.leakage_reactance_ratio_hv
    z_lv = r + 1j * x - z_hv
    z = z_hv + z_lv + z_hv * z_lv * y
    rated_kva = trafo.sn_mva * KW_PER_MW
    return _sections(
        "trafo",
        trafo,
        bus_a=trafo.hv_bus,
        bus_b=trafo.lv_bus,
        z=z,
        y_a=y * z_lv / z,
        y_b=y * z_hv / z,
        ratio=hv_kv / lv_kv * lv_bus_kv / hv_bus_kv,
        shift_degree=shift,
        **_ratings(
            network,
            "trafo",
            rated_kva * hv_bus_kv / trafo.vn_hv_kv,
            rated_kva * lv_bus_kv / trafo.vn_lv_kv,
        ),
        **_open_ends(network, "trafo", "t", ("hv_bus", "lv_bus")),
    )


def _impedances(network: Network) -> Iterator[Section]:
    frame = network.tables["impedance"]
    return _sections(
        "impedance",
        frame,
        bus_a=frame.from_bus,
        bus_b=frame.to_bus,
        z=(frame.rft_pu + 1j * frame.xft_pu) / frame.sn_mva,
        y_a=(frame.gf_pu + 1j * frame.bf_pu) * frame.sn_mva,
        y_b=(frame.gt_pu + 1j * frame.bt_pu) * frame.sn_mva,
    )


def _switches(network: Network) -> Iterator[Section]:
    switch = network.tables["switch"]
    switch = switch[(switch.et == "b") & switch.closed & (switch.z_ohm > 0)]
    direction = SWITCH_R_PER_X + 1j
    kv = nominal_kv(network, switch.bus)
    rating_kva = _limit(_current_limit(switch.in_ka, kv))
    return _sections(
        "switch",
        switch,
        bus_a=switch.bus,
        bus_b=switch.element,
        z=switch.z_ohm / kv**2 * direction / abs(direction),
        rating_a_kva=rating_kva,
        rating_b_kva=rating_kva,
        is_current=True,
    )
