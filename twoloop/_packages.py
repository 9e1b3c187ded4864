"""Keeps the user's files apart from the top-level packages that twoloop is made of."""

import importlib
import importlib.util
import os
import sys

_NAMES = ("market", "scenarios", "simulators")
_ROOT = os.path.dirname(os.path.dirname(os.path.abspath(__file__)))


def secure_packages() -> None:
    """Name a module that hides one of them. A plain folder of such a name may stay."""
    problems = [
        f"{found} hides twoloop's own package {name!r}. Rename it, and change your imports of it."
        for name in _NAMES
        if (found := _hiding(name))
    ]
    if problems and _is_command_line():
        print(*problems, sep="\n", file=sys.stderr)
        raise SystemExit(2)
    if problems:
        raise ImportError("\n".join(problems))
    for name in _NAMES:
        if folders := _plain_folders(name):
            # twoloop's modules come first, and the user's others can still be imported.
            importlib.import_module(name).__path__ = [os.path.join(_ROOT, name), *folders]


def _hiding(name: str) -> str | None:
    ours = os.path.realpath(os.path.join(_ROOT, name))
    if name in sys.modules:
        # The user's script may have imported `simulators.base` from a plain folder already.
        inner = (f"{name}.{entry.removesuffix('.py')}" for entry in os.listdir(ours))
        files = [getattr(sys.modules.get(module), "__file__", None) for module in (name, *inner)]
    else:
        spec = importlib.util.find_spec(name)
        files = [spec.origin if spec else None]
    for file in filter(None, files):
        if not (os.path.realpath(os.path.dirname(file)) + os.sep).startswith(ours + os.sep):
            folder, last = os.path.split(os.path.abspath(file))
            return f"The folder {folder}, with its {last}," if last == "__init__.py" else file
    return None


def _plain_folders(name: str) -> list[str]:
    folders = dict.fromkeys(os.path.join(os.path.abspath(entry), name) for entry in sys.path)
    return [
        folder
        for folder in folders
        if os.path.isdir(folder) and not os.path.exists(os.path.join(folder, "__init__.py"))
    ]


def _is_command_line() -> bool:
    """The package is imported before `cli.main` could turn an error into a message."""
    program = sys.argv[0] if sys.argv else ""
    if program == "-m":  # Python is still looking for the module
        program = sys.orig_argv[-len(sys.argv)].removeprefix("-m")
    return os.path.basename(program) in ("twoloop", "twoloop.exe")
