"""The bundled Öresund study."""

import filecmp
import os
import shutil
from pathlib import Path

from fixedlink.errors import InputError, Log
from fixedlink.scratch import drafting


def copy_demo(folder: Path, log: Log) -> Path:
    """Copy the study into `folder`, keeping any file that is there already, and return its study file."""
    package = Path(__file__).resolve().parents[1]
    source = package / "demo" if (package / "demo").is_dir() else package.parent / "examples" / "oresund"
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for file in sorted(filter(Path.is_file, source.iterdir())):
            copy = folder / file.name
            if not os.path.lexists(copy):
                with drafting(copy) as draft:  # half a file would be kept next time, as the user's own
                    shutil.copyfile(file, draft)  # without its mode, which may be read-only
                    draft.replace(copy)
            elif not filecmp.cmp(file, copy, shallow=False):
                log.note(f"{copy} differs from the bundled file, and was kept and used.")
    except OSError as error:
        raise InputError(
            f"{folder}: cannot be written ({error.strerror}). Choose another folder with -o."
        ) from None
    return folder / "study.toml"
