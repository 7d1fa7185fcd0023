"""Networks, matrices and tables as people save them."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from fixedlink.formats.files import read_demand, read_network, write_demand, write_network
    from fixedlink.formats.graphs import from_networkx, to_networkx
    from fixedlink.formats.networks import LinkNetwork

__all__ = [
    "LinkNetwork",
    "from_networkx",
    "read_demand",
    "read_network",
    "to_networkx",
    "write_demand",
    "write_network",
]

# Imported on first use, so that each format loads only the libraries that it needs.
_HOMES = dict.fromkeys(__all__, "files")
_HOMES |= {"LinkNetwork": "networks", "from_networkx": "graphs", "to_networkx": "graphs"}


def __getattr__(name: str) -> Any:
    if name in _HOMES.values() or name in ("gmns", "tntp"):
        return import_module(f"{__name__}.{name}")
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
