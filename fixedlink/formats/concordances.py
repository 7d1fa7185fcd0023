"""A concordance: what each of a file's ids becomes, and in what shares if it is split."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from fixedlink.errors import InputError, Log, listing
from fixedlink.exchange import Array, IntArray
from fixedlink.formats.spellings import id_key

_ROUNDING = 0.005


@dataclass(frozen=True)
class Concordance:
    name: str
    shares: dict[str, dict[str, float]]
    """By the `id_key` of the old id, and by the new id."""
    column: str | None = None
    """The heading of the old ids, if it is a file."""

    def require_some(self, ids: Sequence[str], file: str) -> None:
        if not any(id_key(name) in self.shares for name in ids):
            raise InputError(
                f"{file}: {self.name} lists none of the ids {listing(dict.fromkeys(ids))}. Put the file's "
                "ids first, and then what they become."
            )

    def parts(self, ids: Sequence[str], file: str, log: Log) -> list[dict[str, float]]:
        """Return the new ids of each of these distinct ids. One that is not listed stays as it is."""
        kept = [name for name in ids if name and id_key(name) not in self.shares]
        new = {id_key(name) for shares in self.shares.values() for name in shares}
        # Two systems of numbers overlap by chance, which two systems of names do not.
        if clashing := [name for name in kept if name.isdigit() and id_key(name) in new]:
            raise InputError(
                f"{file}: {self.name} does not list {listing(clashing)}, but gives the same numbers to other "
                "ids. List them, even if they stay as they are."
            )
        rest = f" These stay as they are: {listing(kept)}." if kept else ""
        log.note(f"{file}: {self.name} replaces {sum(map(bool, ids)) - len(kept):,} ids.{rest}")
        return [self.shares.get(id_key(name), {name: 1.0}) for name in ids]


def spread(
    parts: Sequence[Mapping[str, float]], old: IntArray
) -> tuple[IntArray, IntArray, Array, list[str]]:
    """Repeat each entry of `old`, a place in `parts`, for each of its parts.

    Return the entry that each came from, its place among the new ids, its share, and the new ids.
    """
    names = [name for shares in parts for name in shares]
    spelling = {id_key(name): name for name in reversed(names)}
    place = {key: at for at, key in enumerate(dict.fromkeys(map(id_key, names)))}
    sizes = np.array([len(shares) for shares in parts], np.int64)
    entry = np.repeat(np.arange(len(old)), sizes[old])
    part = np.arange(len(entry)) + (np.cumsum(sizes)[old] - np.cumsum(sizes[old]))[entry]
    new = np.array([place[id_key(name)] for name in names], np.int64)
    share = np.array([share for shares in parts for share in shares.values()])
    return entry, new[part], share[part], [spelling[key] for key in place]


def concordance_from(
    name: str, rows: Sequence[tuple[str, str, float]], column: str | None, log: Log
) -> Concordance:
    """Make one from rows of an old id, a new id and a share."""
    shares: dict[str, dict[str, float]] = {}
    for old, new, share in rows:
        parts = shares.setdefault(id_key(old), {})
        parts[new] = parts.get(new, 0.0) + share
    sums = {old: sum(shares[id_key(old)].values()) for old, _, _ in rows}
    if wrong := [old for old, total in sums.items() if abs(total - 1) > _ROUNDING]:
        others = f" The same holds for {listing(wrong[1:])}." if wrong[1:] else ""
        raise InputError(
            f"{name}: the shares of {wrong[0]!r} sum to {sums[wrong[0]]:g}. List an id once or, to split it, "
            f"give each part a share, so that they sum to 1.{others}"
        )
    if rounded := sum(abs(total - 1) > 1e-12 for total in sums.values()):
        log.repair(f"{name}: {rounded:,} sets of shares were within 0.5% of 1, and were scaled to it.")
    for old, parts in shares.items():
        shares[old] = {new: share / sum(parts.values()) for new, share in parts.items() if share}
    return Concordance(name, shares, column)
