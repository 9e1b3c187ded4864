import pandapower.networks
import pandas as pd

from scenarios.inputs.feeders.formats import kept, library


def test_a_kept_network_is_the_built_one_and_a_damaged_one_is_built_again(tmp_path, monkeypatch):
    builds = []

    def build(builder):
        builds.append(builder)
        return builder(), False

    monkeypatch.setattr(kept, "cache_folder", lambda: tmp_path)
    monkeypatch.setattr(library, "_built", build)
    first, second = (library.read_pandapower_builder("simple_four_bus_system") for _ in range(2))
    assert builds == [pandapower.networks.simple_four_bus_system]
    for name, table in first.tables.items():
        pd.testing.assert_frame_equal(second.tables[name], table, check_exact=True)

    (file,) = tmp_path.iterdir()
    file.write_bytes(file.read_bytes()[:100])
    assert len(library.read_pandapower_builder("simple_four_bus_system").tables["bus"]) == 4
    assert len(builds) == 2


def test_a_folder_that_cannot_be_written_only_costs_time(tmp_path, monkeypatch):
    monkeypatch.setattr(kept, "cache_folder", lambda: tmp_path / "missing")
    assert kept.kept("answer", lambda: 42) == 42
