"""One self-contained HTML file from a template, its scripts and its data."""

import base64
import hashlib
import importlib.util
import json
import os
import re
from collections.abc import Sequence
from functools import cache
from html import escape
from pathlib import Path
from typing import Any

import jinja2

from market.errors import RunError
from scenarios.present import wording

ASSETS = Path(__file__).parent / "assets"
_COMMON_SCRIPTS = ("data.js", "charts.js", "keys.js", "export.js", "time.js", "tables.js")
_LIBRARY_SLOT = "<!-- chart library -->"
_TERMS = {
    "DSO": "distribution system operator, who runs the grid",
    "LMO": "local market operator",
    "DLMP": "distribution locational marginal price, the cost of one more MWh at a bus",
    "SOCP": "second-order cone program, the convex model of the grid",
    "p.u.": "per unit of the nominal voltage",
}


def write_page(
    path: Path, template: str, scripts: Sequence[str], data: dict[str, Any], **context: Any
) -> Path:
    """Fill `template` with `context`, escaped, and put it in place whole. Scripts get `data`."""
    library = _chart_library()
    script = "\n".join(_asset(name) for name in (*_COMMON_SCRIPTS, *scripts))
    page = _templates().get_template(template)
    html = page.render(
        style=_asset("style.css"),
        script=script,
        script_hashes=f"{_hash_source(library)} {_hash_source(script.encode())}",
        # With no "<" left, nothing in a user's name can end the element.
        data=json.dumps(data, allow_nan=False, separators=(",", ":")).replace("<", "\\u003c"),
        **context,
    )
    before, after = html.encode(errors="replace").split(_LIBRARY_SLOT.encode())
    partial = path.with_name(f".{path.name}.{os.getpid()}")
    try:
        with partial.open("wb") as file:
            file.writelines([before, b"<script>", library, b"</script>", after])
        partial.replace(path)
    except OSError as error:
        raise RunError(f"Cannot write {path}: {error.strerror}.") from error
    finally:
        partial.unlink(missing_ok=True)
    return path


@cache
def _templates() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(ASSETS),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        optimized=False,  # each template is rendered once, so compiling it is the cost
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(
        number=wording.number, count=wording.count, day=wording.day, moment=wording.moment
    )
    environment.filters.update(with_code=_with_code, with_terms=_with_terms, short=short_name)
    return environment


def _with_code(note: str) -> str:
    """Escaped, with the names that the terminal shows in backticks set as code."""
    return re.sub(r"`([^`]+)`", r"<code>\1</code>", escape(note))


def _with_terms(body: str) -> str:
    """A page's header ends with the abbreviations that the page uses."""
    used = [f"<b>{term}</b>: {words}." for term, words in _TERMS.items() if term in body]
    terms = f'<p class="terms">{" ".join(used)}</p>' if used else ""
    return str(body).replace("</header>", f"{terms}</header>", 1)


def short_name(source: str) -> str:
    """A feeder's source without its folders."""
    return "no grid" if source == "none" else re.split(r"[/\\]", source.rstrip("/\\"))[-1]


def _asset(name: str) -> str:
    return (ASSETS / name).read_text(encoding="utf-8")


def _chart_library() -> bytes:
    """plotly.js as the plotly package ships it, found without the cost of importing that."""
    package = importlib.util.find_spec("plotly")
    if package is None or package.origin is None:
        raise RunError("Pages need the plotly package. Install it with: pip install plotly")
    source = (Path(package.origin).parent / "package_data" / "plotly.min.js").read_bytes()
    return source.replace(b"\r\n", b"\n")  # as a browser does before it checks the hash


def _hash_source(script: bytes) -> str:
    return f"'sha256-{base64.b64encode(hashlib.sha256(script).digest()).decode()}'"
