"""Where fixedlink keeps what it may reuse: a run's steps, and the compiled kernels."""

import atexit
import os
import shutil
import sys
import tempfile
from contextlib import suppress
from pathlib import Path


def usual_cache_folder() -> Path:
    """Return the system's usual place for a user's cache. It is a relative path if there is no home."""
    variable, otherwise = {
        "win32": ("LOCALAPPDATA", "~/AppData/Local"),
        "darwin": ("XDG_CACHE_HOME", "~/Library/Caches"),
    }.get(sys.platform, ("XDG_CACHE_HOME", "~/.cache"))
    return Path(os.path.expanduser(os.environ.get(variable) or otherwise), "fixedlink")  # noqa: PTH111


def kernels_folder() -> Path:
    return Path(os.environ.get("NUMBA_CACHE_DIR") or Path(__file__).with_name("__pycache__"))


def place_kernels() -> None:
    """Give numba a folder that can be written, if its own choice cannot. Child processes inherit it.

    Left alone with a read-only install and no home, numba refuses to define a kernel at all.
    """
    if _can_write(kernels_folder()):
        return
    folder = usual_cache_folder() / "kernels"
    if not (folder.is_absolute() and _can_write(folder)):
        # A new one each time: numba runs what it finds, and others could fill a folder with a known name.
        folder = Path(tempfile.mkdtemp(prefix="fixedlink-kernels-"))
        atexit.register(shutil.rmtree, folder, ignore_errors=True)
    os.environ["NUMBA_CACHE_DIR"] = str(folder)
    if config := sys.modules.get("numba.core.config"):  # which read the environment when it was imported
        config.reload_config()


def _can_write(folder: Path) -> bool:
    """Try it. On Windows `os.access` misses a folder's permissions, and tempfile tries name after name."""
    probe = folder / f".fixedlink-{os.urandom(6).hex()}"
    try:
        folder.parent.mkdir(0o700, parents=True, exist_ok=True)
        folder.mkdir(exist_ok=True)
        probe.touch(exist_ok=False)
    except OSError:
        return False
    with suppress(OSError):
        probe.unlink()
    return True
