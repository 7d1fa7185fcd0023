"""Tell one state of the package's source from another, since it may change while the version does not."""

import hashlib
from functools import cache
from pathlib import Path


def source_stamps() -> list[tuple[Path, int]]:
    files = sorted(Path(__file__).resolve().parent.rglob("*.py"), key=Path.as_posix)
    return [(file, file.stat().st_mtime_ns) for file in files]


STAMPS_AT_IMPORT = source_stamps()


@cache
def source_digest() -> str:
    """It is the same on every system, whatever its line ends."""
    files = (file.read_bytes().replace(b"\r\n", b"\n") for file, _ in STAMPS_AT_IMPORT)
    return hashlib.sha256(b"".join(files)).hexdigest()


def is_as_imported() -> bool:
    """After an upgrade or an edit, the files no longer say what this process runs."""
    try:
        return bool(STAMPS_AT_IMPORT) and source_stamps() == STAMPS_AT_IMPORT
    except OSError:
        return False
