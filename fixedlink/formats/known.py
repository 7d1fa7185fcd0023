"""The formats of network and of trip matrix. To add one, write its module, and give it a row here.

No reader is loaded until it is used, so that each command imports only the libraries that it needs.
"""

from collections.abc import Sequence
from importlib import import_module
from pathlib import Path
from typing import Any, NamedTuple


class Format(NamedTuple):
    name: str
    suffixes: tuple[str, ...]
    module: str
    """Within this package."""

    def load(self) -> Any:
        return import_module(f"fixedlink.formats.{self.module}")


GMNS = Format("gmns", (), "gmns")  # a folder, of which the first two files are required
GMNS_FILES = ("link.csv", "node.csv", "config.csv", "geometry.csv", "use_group.csv")
NETWORKS = [Format("tntp", (".tntp", ".txt"), "tntp"), Format("graphml", (".graphml",), "graphs"), GMNS]
"""Each module has `read_network(path, *, log)` and `write_network(path, network)`."""

TABLE = Format("table", (".csv", ".tsv", ".tab", ".xlsx", ".xlsm", ".xls", ".ods"), "matrix_tables")
MATRICES = [Format("tntp", (".tntp", ".txt"), "tntp"), Format("omx", (".omx",), "omx"), TABLE]
"""Each module has `read_matrix(path, name, lookup, log)` and `write_matrices(path, matrices, zone_ids)`."""


def format_of(path: Path, formats: Sequence[Format]) -> Format | None:
    return next((known for known in formats if path.suffix.lower() in known.suffixes), None)


def usual_suffixes(formats: Sequence[Format]) -> str:
    *first, last = (known.suffixes[0] for known in formats if known.suffixes)
    return f"{', '.join(first)} or {last}"
