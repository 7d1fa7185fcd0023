"""What the first stage of a run gives the second."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Protocol

import pandas as pd

from fixedlink.errors import Doubt, Note, Spots
from fixedlink.formats.tables import Table
from fixedlink.formats.zone_matrix import ZoneMatrix
from fixedlink.keys.study import Study
from fixedlink.supply.reading import Geography

MatrixOf = str | tuple[str, str]


def matrix_of(users: str, period: str | None) -> MatrixOf:
    """Return the key of `Inputs.matrices` for one of `DemandKeys.matrices`."""
    return users if period is None else (users, period)


def users_of(key: MatrixOf) -> str:
    return key if isinstance(key, str) else key[0]


class Accounts(Protocol):
    """What a user may read, or change in place, of an economy's national and regional accounts."""

    @property
    def io_table(self) -> pd.DataFrame: ...

    @property
    def country_tables(self) -> Mapping[str, pd.DataFrame]: ...

    @property
    def activity(self) -> pd.DataFrame | None: ...


@dataclass(frozen=True, repr=False)
class Inputs:
    """A study's files as they were read."""

    study: Study
    geography: Geography
    accounts: Accounts | None
    tables: dict[Path, Table]
    """Skims and the tables of the economy's options."""
    matrices: dict[MatrixOf, ZoneMatrix]
    """Trips by user class, or by (class, period), before any scale."""
    digests: dict[str, str]
    overrides: dict[str, Any]
    notes: list[Note]
    spots: list[Spots]
    doubts: tuple[Doubt, ...] = ()
    fit_tables: Mapping[str, pd.DataFrame] | None = None
    """Once the study has its fitted values: what describes them. It is then not fitted again."""
    path: Path | None = None
    """The study file."""

    def __repr__(self) -> str:
        parts = f"layers {list(self.geography.layers)}, matrices {list(self.matrices)}"
        return f"<Inputs of {self.study.title!r}: {parts}{', and accounts' if self.accounts else ''}>"
