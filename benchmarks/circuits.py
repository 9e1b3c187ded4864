"""Feeders for the nodal model: a tree restated as a circuit, and random three-phase networks."""

import numpy as np
from scipy import sparse

from market.model.circuit import EARTH, Circuit, Conductors, Legs, Position, Sources
from market.model.feeder import NodalFeeder, RadialFeeder


def as_nodal(tree: RadialFeeder) -> NodalFeeder:
    """The same feeder, for the other model to solve."""
    down, roots = np.flatnonzero(tree.parent >= 0), np.flatnonzero(tree.parent < 0)
    up, ratio, count = tree.parent[down], tree.ratio[down], len(down)
    series = 1 / (tree.r_pu + 1j * tree.x_pu)[down]
    at_up = (series + (tree.g_up_pu + 1j * tree.b_up_pu)[down]) / ratio**2
    at_down = series + (tree.g_down_pu + 1j * tree.b_down_pu)[down]
    ends, nodes, shape = (
        np.arange(2 * count),
        np.concatenate([up, down]),
        (2 * count, tree.node_count),
    )
    values = np.concatenate([at_up, at_down, -series / ratio, -series / ratio])
    currents = sparse.csr_array(
        (values, (np.tile(ends, 2), np.concatenate([nodes, down, up]))), shape
    )
    meets = sparse.csr_array((np.ones(2 * count), (ends, nodes)), shape)
    shunts = sparse.diags_array(tree.g_shunt_pu + 1j * tree.b_shunt_pu)

    buses = np.arange(len(tree.bus_ids))
    ones, zeros = np.ones(len(buses)), np.zeros(len(buses))
    first = np.isin(buses, np.unique(tree.bus_node, return_index=True)[1])
    rating_kva = np.concatenate([tree.rating_up_kva[down], tree.rating_down_kva[down]])
    circuit = Circuit(
        positions=(Position(meets.T @ currents + shunts, currents),),
        sources=Sources(
            roots, tree.v_set_pu[roots].astype(complex), np.zeros((len(roots),) * 2, complex)
        ),
        legs=Legs(buses, tree.bus_node, 0 * buses + EARTH, ones, ones, ones, zeros, zeros, first),
        conductors=Conductors(
            ends % count, nodes, rating_kva, np.tile(tree.rating_is_current[down], 2)
        ),
    )
    return NodalFeeder(
        bus_ids=tree.bus_ids,
        bus_node=tree.bus_node,
        load_kw=tree.load_kw,
        load_kvar=tree.load_kvar,
        generation_kw=tree.generation_kw,
        generation_kvar=tree.generation_kvar,
        bus_limits=tree.buses,
        branches=tree.lines,
        bus_of_point=buses,
        phases_of_point=tree.point_phases,
        circuit=circuit,
    )


def random_script(rng: np.random.Generator, buses: int) -> str:
    """An OpenDSS feeder of 1 MW behind a transformer, with laterals, loops and mixed loads."""
    has_earth, kv = rng.random() < 0.8, 12.47
    ohm = rng.uniform(2, 6) * 10 / buses  # per unit of length
    own = ohm * complex(1, rng.uniform(0.3, 2))
    mutual = complex(own.real * rng.uniform(0.1, 0.4), own.imag * rng.uniform(0.2, 0.5))
    script = [
        f"new circuit.random basekv=69 pu={rng.uniform(1, 1.04):.4f} mvasc3=500 mvasc1=500",
        f"new transformer.main buses=[sourcebus b0] kvs=[69 {kv}] kvas=[2000 2000] xhl=4 "
        f"conns=[delta {'wye' if has_earth else 'delta'}]",
    ]

    def add_line(name: str, start: int, end: int, phases: list[int]) -> None:
        nodes = ".".join(map(str, phases))
        rows = [[mutual] * row + [own] for row in range(len(phases))]
        r, x = (
            " | ".join(" ".join(f"{part(z):.5f}" for z in row) for row in rows)
            for part in (np.real, np.imag)
        )
        script.append(
            f"new line.{name} phases={len(phases)} bus1=b{start}.{nodes} bus2=b{end}.{nodes} "
            f"rmatrix=[{r}] xmatrix=[{x}] length={rng.uniform(0.2, 1):.3f} normamps=1000"
        )

    phases_at, loads_kw = [[1, 2, 3]], 1000 * rng.dirichlet(np.full(buses, 3.0))
    for bus in range(1, buses):
        parent = int(rng.integers(max(0, bus - 4), bus))
        if len(phases_at[parent]) < 3 and rng.random() < 0.6:
            parent = max(earlier for earlier in range(bus) if len(phases_at[earlier]) == 3)
        phases = phases_at[parent]
        if has_earth and bus > 3 and rng.random() < 0.3:
            phases = sorted(rng.permutation(phases)[: rng.integers(1, 3)].tolist())
        phases_at.append(phases)
        add_line(f"l{bus}", parent, bus, phases)
        is_delta = not has_earth or (len(phases) > 1 and rng.random() < 0.2)
        nodes = ".".join(map(str, rng.permutation(phases)[: 1 + is_delta]))
        connection = f"conn=delta kv={kv}" if is_delta else f"kv={kv / 3**0.5:.4f}"
        script.append(
            f"new load.d{bus} phases=1 bus1=b{bus}.{nodes} {connection} kw={loads_kw[bus]:.3f} "
            f"pf={rng.uniform(0.88, 0.99):.3f} model={rng.choice([1, 1, 2, 4, 5])}"
        )
    whole = [bus for bus in range(buses) if len(phases_at[bus]) == 3]
    for loop in range(rng.choice([0, 0, 1, 3])):
        start, end = rng.choice(whole, 2, replace=False)
        add_line(f"tie{loop}", start, end, [1, 2, 3])
    if rng.random() < 0.5:
        script.append(f"new capacitor.bank bus1=b{rng.choice(whole)} kvar=150 kv={kv} conn=delta")
    return "\n".join([*script, f"set voltagebases=[69 {kv}]", "calcvoltagebases", ""])
