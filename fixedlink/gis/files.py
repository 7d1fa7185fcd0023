"""Find the layer that a path means, in a file, folder or zip, and read it with its text ungarbled."""

import warnings
import zipfile
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path, PurePosixPath

import pandas as pd
import pyogrio
from pyogrio.errors import DataLayerError, DataSourceError

from fixedlink.errors import InputError, Log, listing, suggestion
from fixedlink.formats.sources import reading_of, refuse_swollen_zip
from fixedlink.formats.tables import match_ids
from fixedlink.formats.text import gdal_name, guess_encoding, open_input, require_file, utf8_name

MOST_FEATURES = 10_000_000
_BYTES = "ISO-8859-1"  # gives each byte a letter, and so loses none
_CODE_PAGE_BYTE = 29
_DEFAULT_CODE_PAGES = (b"", b"\x00", b"\x03", b"\x57")  # programs write these whatever the text is


@dataclass(frozen=True)
class LayerInFile:
    """A layer, as GDAL is to open it."""

    address: str
    layer: str
    shapefile: bool
    states_encoding: bool = True


def refuse_too_many(name: str, count: int) -> None:
    if count > MOST_FEATURES:
        raise InputError(
            f"{name}: has {count:,} rows, and the limit is {MOST_FEATURES:,}. Clip it to the study area, or "
            "save it without its minor roads."
        )


def read_frame(path: Path, log: Log, usual: Sequence[str] = ()) -> tuple[pd.DataFrame, LayerInFile]:
    """Read a layer: that of the `layer` key, or the only one, or else the one with a `usual` name."""
    if not (path.suffix.lower() == ".gdb" and path.is_dir()):
        require_file(path)
    encoding = reading_of(path).encoding
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Measured .M. geometry")
            in_file = _find(path, usual, log)
            about = pyogrio.read_info(in_file.address, layer=in_file.layer)
            refuse_too_many(path.name, about["features"])
            raw = bool(encoding) or not in_file.states_encoding
            # A broken shape becomes a missing one, which is then refused with its row.
            frame = pyogrio.read_dataframe(
                in_file.address,
                layer=in_file.layer,
                encoding=_BYTES if raw else None,
                on_invalid="ignore",
                fid_as_index=True,
            )
    except UnicodeDecodeError:
        raise InputError(
            f"{path.name}: its text is not in the encoding that it states. Give it an encoding key, such as "
            '"cp1252" or "cp932".'
        ) from None
    except (DataSourceError, DataLayerError, zipfile.BadZipFile, NotImplementedError) as error:
        raise InputError(
            f"{path.name}: cannot be read ({error}). Save it again as a shapefile or GeoPackage, in UTF-8."
        ) from None
    refuse_too_many(path.name, len(frame))
    # GDAL keeps a layer's primary key apart from its fields, but a GIS shows it as one of them.
    if (key := about.get("fid_column")) and key.casefold() not in map(str.casefold, frame.columns):
        frame.insert(len(frame.columns) - ("geometry" in frame), key, frame.index.to_numpy())
    frame = frame.reset_index(drop=True)
    return (_decode_text(frame, path.name, encoding, log) if raw else frame), in_file


def _find(path: Path, usual: Sequence[str], log: Log) -> LayerInFile:
    if path.suffix.lower() == ".zip":
        refuse_swollen_zip(path)
        with zipfile.ZipFile(path) as archive:
            return _find_in_zip(path, archive, usual, log)
    if path.suffix.lower() != ".shp":
        layers = _layers(gdal_name(path))
        if not layers:
            raise InputError(f"{path.name}: holds no shapes. Give a GIS layer with at least one feature.")
        return layers[_choose(path, [in_file.layer for in_file in layers], usual, log)]

    def start_of(suffix: str) -> bytes | None:
        for part in filter(Path.is_file, map(path.with_suffix, (suffix, suffix.upper()))):
            with open_input(part) as file:
                return file.read(32)
        return None

    _choose(path, [path.stem], usual, log)
    return _shapefile(path.name, gdal_name(path), Path(gdal_name(path)).stem, start_of)


def layer_names(path: Path) -> list[str]:
    """Return what the `layer` key may name."""
    if path.suffix.lower() != ".zip":
        return [in_file.layer for in_file in _layers(gdal_name(path))]
    refuse_swollen_zip(path)
    with zipfile.ZipFile(path) as archive:
        return _layers_in_zip(path, archive)[0]


def _root(path: Path) -> str:
    return f"/vsizip/{{{Path(utf8_name(path.resolve())).as_posix()}}}"


def _members(archive: zipfile.ZipFile) -> dict[str, str]:
    return {name.lower(): name for name in sorted(archive.namelist()) if "__MACOSX" not in name}


def _layers_in_zip(
    path: Path, archive: zipfile.ZipFile
) -> tuple[list[str], list[LayerInFile], list[PurePosixPath]]:
    """Return all names, and then what they name: the layers of other formats, and the shapefiles."""
    if any(entry.flag_bits & 1 for entry in archive.infolist()):
        raise InputError(f"{path.name}: is locked with a password. Unpack it, and name the file inside.")
    inside = [PurePosixPath(name) for name in _members(archive).values()]
    shapefiles = [member for member in inside if member.suffix.lower() == ".shp"]
    others = {member for member in inside if member.suffix.lower() in (".gpkg", ".geojson")}
    others |= {member.parent for member in inside if member.parent.suffix.lower() == ".gdb"}
    layers = [layer for member in sorted(others) for layer in _layers(f"{_root(path)}/{member}")]
    names = [in_file.layer for in_file in layers] + [member.stem for member in shapefiles]
    if not names:
        raise InputError(f"{path.name}: holds no shapefile, GeoPackage, GeoJSON or File Geodatabase.")
    if len(set(names)) < len(names):
        names[len(layers) :] = [str(member.with_suffix("")) for member in shapefiles]
    return names, layers, shapefiles


def _find_in_zip(path: Path, archive: zipfile.ZipFile, usual: Sequence[str], log: Log) -> LayerInFile:
    names, layers, shapefiles = _layers_in_zip(path, archive)
    chosen = _choose(path, names, usual, log)
    if chosen < len(layers):
        return layers[chosen]
    member, members = shapefiles[chosen - len(layers)], _members(archive)

    def start_of(suffix: str) -> bytes | None:
        if (name := members.get(str(member.with_suffix(suffix)).lower())) is None:
            return None
        with archive.open(name) as file:
            return file.read(32)

    return _shapefile(path.name, f"{_root(path)}/{member}", member.stem, start_of)


def _layers(address: str) -> list[LayerInFile]:
    return [LayerInFile(address, name, False) for name, shapes in pyogrio.list_layers(address) if shapes]


def _choose(path: Path, names: list[str], usual: Sequence[str], log: Log) -> int:
    if wanted := reading_of(path).layer:
        (place,) = match_ids([wanted.removesuffix(".shp")], names)
        if place < 0:
            raise InputError(f"{path.name}: has no layer {wanted!r}. {suggestion(wanted, names)}")
        return names.index(wanted) if wanted in names else int(place)
    if len(names) == 1:
        return 0
    if len(likely := [name for name in names if name in usual]) == 1:
        log.note(f"{path.name}: of its {len(names)} layers, {likely[0]} is read.")
        return names.index(likely[0])
    raise InputError(
        f"{path.name}: holds the layers {listing(names, 30)}. Name one with the layer key, as in "
        f'{{ file = "{path.name}", layer = "{names[0]}" }}.'
    )


def _shapefile(name: str, address: str, stem: str, start_of: Callable[[str], bytes | None]) -> LayerInFile:
    missing = [suffix for suffix in (".shx", ".dbf") if start_of(suffix) is None]
    if missing:
        raise InputError(
            *(f"{name}: {stem}{suffix} is missing. Put it in the same folder." for suffix in missing)
        )
    code_page = (start_of(".dbf") or b"")[_CODE_PAGE_BYTE : _CODE_PAGE_BYTE + 1]
    stated = bool((start_of(".cpg") or b"").strip()) or code_page not in _DEFAULT_CODE_PAGES
    return LayerInFile(address, stem, True, stated)


def _decode_text(frame: pd.DataFrame, name: str, encoding: str | None, log: Log) -> pd.DataFrame:
    """Turn text that was read byte for byte into what it says."""
    odd = {
        column: [cell for cell in cells.dropna().unique() if isinstance(cell, str) and not cell.isascii()]
        for column, cells in frame.items()
        if pd.api.types.is_string_dtype(cells.dtype)
    }
    texts = [column for column in frame.columns if not column.isascii()]
    texts += [cell for cells in odd.values() for cell in cells]
    if not texts:
        return frame
    if not encoding:
        try:
            encoding = guess_encoding("\n".join(sorted(texts)).encode(_BYTES), name)
        except InputError:
            raise InputError(
                f"{name}: has no .cpg file, and the encoding of text such as "
                f"{texts[0].encode(_BYTES)[:24]!r} "
                'is not clear. Give it an encoding key, such as "cp1252", "cp932" (Shift-JIS) or "gbk".'
            ) from None
        if encoding != "utf-8":
            log.repair(
                f"{name}: states no encoding, and is read as {encoding}. If not, give an encoding key."
            )
    try:
        right = {text: text.encode(_BYTES).decode(encoding) for text in texts}
    except (LookupError, UnicodeError):
        raise InputError(f"{name}: its text is not {encoding!r}. Correct its encoding key.") from None
    for column in filter(odd.get, odd):
        frame[column] = frame[column].map(lambda cell: right.get(cell, cell))
    return frame.rename(columns=right)
