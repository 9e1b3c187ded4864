"""A Dask worker on this machine. The process is our own, so it is set up as a command's is."""

import importlib
import runpy

from scenarios.process import keep_freed_memory, starting_up

if __name__ == "__main__":
    with starting_up():
        for module in ("distributed", "pandapower", "scenarios.studies.batch.shipping"):
            importlib.import_module(module)
    keep_freed_memory()
    runpy.run_module("distributed.cli.dask_worker", run_name="__main__")
