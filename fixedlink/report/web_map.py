"""The report's interactive map: a canvas script of our own, and each project's data packed for it."""

import json
import zlib
from base64 import b64encode
from importlib.resources import files
from typing import Any

import numpy as np
from markupsafe import Markup

from fixedlink.results.results import Results

_SCRIPTS = ("web_map_views.js", "web_map_canvas.js", "web_map.js")
_MOST_VERTICES = 300_000  # on a page, for its lines and again for its land: about 4 bytes each


def assets() -> Markup:
    """Return the style and the script, which a page needs once, anywhere."""
    script = "\n".join(_source(name) for name in _SCRIPTS)
    return Markup(
        f'<style>{_source("web_map.css")}</style>\n<script>(() => {{\n"use strict";\n{script}}})();</script>'
    )


def project_map(results: Results, name: str) -> Markup | None:
    """Return one project's map, or `None` if neither its links nor its regions have shapes."""
    from fixedlink.report.web_map_data import map_data  # it imports matplotlib, which is slow

    data = map_data(results.projects[name], results.outlines, _MOST_VERTICES // len(results.projects))
    if data is None:
        return None
    header, columns = data
    return Markup(_source("web_map.html")).format(
        name=name, data=pack(header | {"currency": results.currency}, columns)
    )


def pack(header: dict[str, Any], columns: dict[str, np.ndarray]) -> str:
    """Return a line of JSON and the columns as float32, deflated, in base64: no text of a user is markup."""
    sizes = {name: column.size for name, column in columns.items()}
    text = json.dumps(header | {"sizes": sizes}, separators=(",", ":"), allow_nan=False)
    numbers = np.concatenate([column.ravel() for column in columns.values()]).astype("<f4")
    # Like bytes side by side deflate far better.
    planes = numbers.view(np.uint8).reshape(-1, 4).T.tobytes()
    return b64encode(zlib.compress(text.encode("ascii") + b"\n" + planes, 4)).decode("ascii")


def _source(name: str) -> str:
    return files("fixedlink.report").joinpath(name).read_text(encoding="utf-8")
