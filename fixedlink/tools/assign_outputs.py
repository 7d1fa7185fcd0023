"""The files that `assign` writes. None is replaced until all are ready."""

from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from pathlib import Path

from fixedlink.errors import InputError
from fixedlink.formats.known import GMNS_FILES
from fixedlink.scratch import drafting, identity

_HEADINGS = {
    "--output": b"from_node,to_node,flow,cost",
    "--skims": b"origin,destination,time,distance,toll,cost",
    "--select-output": b"origin,destination,trips",
}


def check_outputs(outputs: Mapping[str, Path], network: Path, demand: Path) -> None:
    taken = {identity(path): "an input" for path in (network, demand)}
    if network.is_dir() or network.name in GMNS_FILES:
        folder = network if network.is_dir() else network.parent
        taken |= {identity(folder / name): "an input" for name in GMNS_FILES}
    for option, path in outputs.items():
        suffixes = (".csv",) if option == "--output" else (".csv", ".omx")
        if path.suffix.lower() not in suffixes or path.is_dir():
            raise InputError(f"{option} is {path}. Name a file that ends in {' or '.join(suffixes)}.")
        if identity(path) in taken:
            raise InputError(f"{option} is {path}, which is also {taken[identity(path)]}. Name another file.")
        taken[identity(path)] = option
        if path.is_file() and not _is_earlier_output(option, path):
            raise InputError(
                f"{option} is {path}, which exists and is no earlier output of that kind. Move it, or name "
                "another file."
            )


def _is_earlier_output(option: str, path: Path) -> bool:
    try:
        with path.open("rb") as file:
            start = file.read(100)
    except OSError:
        return False
    if start and path.suffix.lower() == ".omx":
        from fixedlink.formats import omx

        return omx.is_ours(path)
    return not start or start.startswith(_HEADINGS[option])


@contextmanager
def drafts(outputs: Mapping[str, Path]) -> Iterator[dict[str, Path]]:
    """Yield a draft beside each output, and put them in place if the block succeeds."""
    try:
        with ExitStack() as stack:
            files = {option: stack.enter_context(drafting(path)) for option, path in outputs.items()}
            yield files
            for path in filter(Path.exists, outputs.values()):
                path.open("ab").close()  # fails if it is read-only, or open in a spreadsheet on Windows
            for option, path in outputs.items():
                files[option].replace(path)
    except OSError as error:
        raise InputError(
            f"{error.filename or 'The results'}: cannot be written ({error.strerror or error}). Close the "
            "file if it is open, or choose another place."
        ) from None
