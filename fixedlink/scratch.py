"""A hidden folder for a command's drafts. Its lock tells others whether the command is still alive.

Each command locks a file of its own, and only then looks for others, so of two at least one sees the other.
One shared lock file could never be deleted safely. The system frees the lock of a process that is killed.
"""

import os
import random
import re
import shutil
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING
from zlib import crc32

from fixedlink.errors import InputError

if TYPE_CHECKING:
    from filelock import BaseFileLock

_LOCK = "lock"
_TRIES = 4


class Scratch:
    """Raises `InputError` if a living command has one in `folder` with the same `scope`."""

    def __init__(self, folder: Path, target: Path, scope: str = "") -> None:
        self._made = [path for path in (folder, *folder.parents) if not path.exists()]
        for _ in range(_TRIES):
            # Not tempfile: on Windows it tries name after name in a folder that it may not write to.
            self.path = folder / f".fixedlink-{scope}{os.urandom(6).hex()}"
            self._lock: BaseFileLock | None = None
            try:
                self.path.mkdir(parents=True)
                with suppress(TimeoutError, FileNotFoundError):  # another took it for abandoned, unlocked
                    self._lock = _take_lock(self.path)
                    # What killed commands left
                    self.abandoned = _others(self.path, scope)
                    if not any(map(_is_alive, self.abandoned)) and self.path.is_dir():
                        return
            except BaseException:
                self.close()
                raise
            self.close()
            time.sleep(random.SystemRandom().uniform(0.01, 0.15))  # two that start together both step back
        raise InputError(
            f"{target} is being written by another fixedlink command. Wait for it to end, or write elsewhere "
            "with -o."
        )

    def close(self, *, keep: bool = False) -> None:
        """Remove it, and the folders that were made for it if they are empty."""
        if self._lock:
            self._lock.release()  # first, since Windows deletes no open file
        if not keep:
            discard(self.path)
        remove_if_empty(self._made)


@contextmanager
def drafting(target: Path) -> Iterator[Path]:
    """Yield a path at which to draft the one file `target`, and clear what killed commands left of it."""
    scratch = Scratch(target.parent, target, f"{crc32(os.fsencode(target.name.lower())):08x}-")
    try:
        for path in scratch.abandoned:
            discard(path)
        yield scratch.path / f"draft{target.suffix}"
    finally:
        scratch.close()


def discard(path: Path) -> None:
    shutil.rmtree(path, ignore_errors=True)


def remove_if_empty(folders: Iterable[Path]) -> None:
    for folder in folders:
        with suppress(OSError):
            folder.rmdir()


def identity(path: Path) -> object:
    """Return what all the names of one file share, whatever their links, case or drive."""
    with suppress(OSError):
        if (status := path.stat()).st_ino:  # some network drives number no files
            return status.st_dev, status.st_ino
    return os.path.normcase(os.path.realpath(path))


def _others(mine: Path, scope: str) -> list[Path]:
    named = re.compile(rf"\.fixedlink-{scope}[0-9a-f]{{12}}").fullmatch
    siblings = (path for path in mine.parent.iterdir() if named(path.name) and path != mine)
    return sorted(path for path in siblings if path.is_dir() and not path.is_symlink())


def _take_lock(path: Path) -> "BaseFileLock | None":
    """Raise `TimeoutError` if another holds the lock. Return `None` on a file system that has no locks."""
    from filelock import FileLock  # slow to import, and of no use until something is written

    lock = FileLock(path / _LOCK)
    try:
        lock.acquire(timeout=0)
    except NotImplementedError:
        return None
    return lock


def _is_alive(path: Path) -> bool:
    try:
        lock = _take_lock(path)
    except TimeoutError:
        return True
    except FileNotFoundError:  # it has just ended
        return False
    except PermissionError:  # another user's
        lock = None
    if lock is None:
        raise InputError(
            f"{path} holds the drafts of another fixedlink command, which may still be running. If none is, "
            "move that folder away. Or write elsewhere with -o."
        )
    lock.release()
    return False
