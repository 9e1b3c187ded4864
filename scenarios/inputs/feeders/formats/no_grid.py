"""`feeder.source = "none"`: one bus, so there are no losses and no limits."""

import pandas as pd

from scenarios.inputs.feeders.network import Network

NO_GRID = "none"


def one_bus() -> Network:
    bus, source = {"id": ["community"], "vn_kv": [0.4]}, {"bus": [0], "vm_pu": [1.0]}
    tables = {"bus": pd.DataFrame(bus), "ext_grid": pd.DataFrame(source)}
    return Network(NO_GRID, tables, needs_lines=False)
