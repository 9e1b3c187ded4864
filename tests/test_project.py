"""The project as a whole: its layers, its wheel and its docs."""

import ast
import re
import shutil
import subprocess
import sys
import zipfile
from importlib.metadata import packages_distributions

import pytest

from tests.shared import ROOT

LAYERS = ["market", "simulators", "scenarios", "twoloop"]
ENTRY_SCRIPTS = {ROOT / "scenarios/week_run.py", ROOT / "scenarios/paper_study.py"}


def imports(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield node.module


@pytest.mark.parametrize("layer", LAYERS[:-1])
def test_imports_run_one_way(layer):
    banned = set(LAYERS[LAYERS.index(layer) + 1 :])
    if layer == "market":
        banned |= {"mosaik", "mosaik_api_v3", "pandapower", "pandas"}
    for path in set((ROOT / layer).rglob("*.py")) - ENTRY_SCRIPTS:
        assert not banned & {name.split(".")[0] for name in imports(path)}, path


def test_no_two_folders_import_each_other():
    """A folder's own files hold what its subfolders share, and drive them. So those may."""
    files = {p for layer in LAYERS for p in (ROOT / layer).rglob("*.py")} - ENTRY_SCRIPTS
    folder_of = {".".join(p.relative_to(ROOT).with_suffix("").parts): p.parent for p in files}
    uses = {
        (path.parent, folder_of[name])
        for path in files
        for name in imports(path)
        if folder_of.get(name, path.parent) != path.parent
    }
    both = {(a, b) for a, b in uses if (b, a) in uses and a < b and a not in b.parents}
    assert {(str(a.relative_to(ROOT)), str(b.relative_to(ROOT))) for a, b in both} == set()


def test_no_agent_imports_another():
    agents = {f"market.admm.{name}" for name in ("prosumers", "lmo", "dso")}
    for path in (ROOT / "market/admm").glob("*.py"):
        if path.name not in ("roles.py", "alone.py"):  # these start agents
            assert not agents & set(imports(path)), path


def test_an_entry_script_hides_no_package():
    beside = {path.stem for path in (ROOT / "scenarios").iterdir() if path.name[0] != "_"}
    # pandas and pandapower try to import PyTables where it is installed.
    assert not beside & {*sys.stdlib_module_names, *packages_distributions(), "tables"}


def test_the_wheel_holds_every_file_of_the_packages(tmp_path):
    source = tmp_path / "source"
    for folder in LAYERS:
        shutil.copytree(
            ROOT / folder, source / folder, ignore=shutil.ignore_patterns("__pycache__")
        )
    expected = {path.relative_to(source).as_posix() for path in source.rglob("*") if path.is_file()}
    shutil.copytree(ROOT / "deploy", source / "deploy")
    for name in ("pyproject.toml", "README.md"):
        shutil.copy(ROOT / name, source)
    command = [sys.executable, "-m", "build", "--wheel", "--no-isolation", "--outdir", tmp_path]
    subprocess.run(command, cwd=source, check=True, capture_output=True)
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        assert expected - set(wheel.namelist()) == set()
        installed = {name.partition("/")[0] for name in wheel.namelist() if "dist-info" not in name}
    assert installed == set(LAYERS)


def test_links_between_docs_lead_somewhere():
    pages = [ROOT / "README.md", *(ROOT / "docs").glob("*.md")]
    for page in pages:
        for target, anchor in re.findall(
            r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")
        ):
            linked = page.parent / target if target else page
            assert linked.exists(), (page.name, target)
            if anchor:
                headings = re.findall(r"^#+ (.*)", linked.read_text("utf-8"), re.MULTILINE)
                slugs = [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]
                assert anchor in slugs, (page.name, target, anchor)
    readme = pages[0].read_text("utf-8")
    assert [page.name for page in pages[1:] if f"docs/{page.name}" not in readme] == []
