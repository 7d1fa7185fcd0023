"""fixedlink must work wherever it is installed, and in whatever folder the study lies."""

import os
import shutil
import subprocess
import sys
from pathlib import Path, PureWindowsPath

import geopandas as gpd
import pytest

import fixedlink
from fixedlink.errors import InputError
from fixedlink.formats.text import gdal_name

PACKAGE = Path(__file__).resolve().parents[1] / "fixedlink"
KERNEL = "from numba import njit\n\n@njit(cache=True)\ndef twice(x):\n    return 2 * x\n"
USE = "from fixedlink.kernel import twice; print(twice.stats.cache_path)"
WINDOWS_PIPE = """
import errno, io, sys
from fixedlink.cli import main
class Pipe(io.FileIO):
    def write(self, data):
        try:
            return super().write(data)
        except BrokenPipeError:
            raise OSError(errno.EINVAL, "Invalid argument") from None
sys.stdout = io.TextIOWrapper(io.BufferedWriter(Pipe(1, "w", closefd=False)), "utf-8")
main()
"""


def kernels_folder(root, *, writable, first=""):
    """Return where a copy of the package keeps a kernel, if it can write only to the `writable` places."""
    package = root / "site" / "fixedlink"
    package.mkdir(parents=True)
    (root / "temp").mkdir()
    for file in PACKAGE.glob("*.py"):
        shutil.copy(file, package)
    (package / "kernel.py").write_text(KERNEL, encoding="utf-8")
    # Root may write to any folder, so a file stands in its way.
    for name, place in {"install": package / "__pycache__", "home": root / "home"}.items():
        if name not in writable:
            place.touch()
    environment = {key: value for key, value in os.environ.items() if key != "NUMBA_CACHE_DIR"}
    environment |= dict.fromkeys(["HOME", "XDG_CACHE_HOME", "LOCALAPPDATA"], str(root / "home"))
    environment |= {"TMPDIR": str(root / "temp"), "PYTHONPATH": str(package.parent), "PYTHONUTF8": "1"}
    command = [sys.executable, "-P", "-c", first + USE]
    done = subprocess.run(command, env=environment, capture_output=True, encoding="utf-8")
    assert done.returncode == 0, done.stderr
    return Path(done.stdout.strip())


@pytest.mark.parametrize(
    ("writable", "place"),
    [(["install", "home"], "site/fixedlink/__pycache__"), (["home"], "home/fixedlink/kernels")],
)
def test_kernels_are_kept_in_the_install_or_else_in_the_users_cache(tmp_path, writable, place):
    folder = kernels_folder(tmp_path, writable=writable)
    assert folder.is_relative_to(tmp_path / place)
    assert folder.is_dir()


@pytest.mark.parametrize("first", ["", "import numba; "])
def test_a_read_only_install_works_without_a_home_and_leaves_nothing_behind(tmp_path, first):
    assert kernels_folder(tmp_path, writable=[], first=first).is_relative_to(tmp_path / "temp")
    assert list((tmp_path / "temp").iterdir()) == []


def test_gis_files_are_written_and_read_in_an_accented_folder_under_an_ascii_locale(tmp_path):
    folder = shutil.copytree(PACKAGE.parent / "examples" / "tutorial", tmp_path / "Öresund études")
    code = (
        "from pathlib import Path; from fixedlink.errors import Log;"
        "from fixedlink.gis.files import read_frame; from fixedlink.report.tables import write_layer;"
        "copy = Path.cwd() / 'copy.gpkg'; write_layer(read_frame(Path.cwd() / 'roads.shp', Log())[0], copy);"
        "print(len(read_frame(copy, Log())[0]))"
    )
    environment = os.environ | {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}
    done = subprocess.run([sys.executable, "-c", code], cwd=folder, env=environment, capture_output=True)
    assert done.stdout.strip() == b"18", done.stderr


@pytest.mark.skipif(sys.platform == "win32", reason="any path with a drive's letter can be opened there")
@pytest.mark.parametrize(
    ("name", "words"),
    [("new!/roads.shp", "'!'"), ("roads;2.shp", "';'"), ("\udce9/roads.shp", "UTF-8")],
    ids=["mark", "semicolon", "latin"],
)
def test_a_path_that_gdal_would_misread_is_refused(tmp_path, name, words):
    with pytest.raises(InputError, match=words):
        gdal_name(tmp_path / name)


@pytest.mark.parametrize("mark", "!;")
def test_a_path_that_gdal_would_misread_is_refused_on_a_network_share_and_not_on_a_drive(mark):
    class Whole(PureWindowsPath):
        def absolute(self):
            return self

    assert gdal_name(Whole(f"C:/a{mark}b/links.gpkg")) == rf"C:\a{mark}b\links.gpkg"
    with pytest.raises(InputError, match=f"'{mark}'.*local drive"):
        gdal_name(Whole(f"//server/share/a{mark}b/links.gpkg"))


@pytest.mark.parametrize("start", [["-m", "fixedlink"], ["-c", WINDOWS_PIPE]], ids=["own", "windows"])
def test_a_pipe_that_nobody_reads_ends_a_command_quietly(tmp_path, start):
    files = [
        PACKAGE.parent / "examples" / "tutorial" / name
        for name in ("roads.shp", "zones.geojson", "trips.csv")
    ]
    reader, writer = os.pipe()
    os.close(reader)
    with os.fdopen(writer, "wb") as pipe:
        command = [sys.executable, *start, "init", tmp_path, *files]
        done = subprocess.run(command, stdout=pipe, stderr=subprocess.PIPE)
    assert (done.returncode, done.stderr) == (141, b"")


def test_a_doubtful_number_is_refused_by_a_command_that_has_not_loaded_geopandas(tmp_path):
    (tmp_path / "trips.csv").write_text("origin;destination;trips\n1;2;1.234\n", encoding="utf-8")
    code = "from fixedlink.formats.files import *; read_zone_matrix(Path('trips.csv'), None, None, Log())"
    done = subprocess.run([sys.executable, "-c", code], cwd=tmp_path, capture_output=True)
    assert b"InputError" in done.stderr.splitlines()[-1]


@pytest.fixture
def study(tmp_path):
    return shutil.copytree(PACKAGE.parent / "examples" / "oresund", tmp_path / "study") / "study.toml"


def hold_open(monkeypatch, held):
    """Forbid others to open a file, as a program on Windows may."""
    plain = Path.open

    def guarded(path, *arguments, **options):
        if path.name == held.name:
            raise PermissionError(13, "Permission denied")
        return plain(path, *arguments, **options)

    monkeypatch.setattr(Path, "open", guarded)


@pytest.mark.parametrize("name", ["roads.dbf", "roads.cpg", "roads.prj"])
def test_an_input_that_another_program_holds_is_named(study, monkeypatch, name):
    hold_open(monkeypatch, study.with_name(name))
    with pytest.raises(InputError, match=f"{name}: cannot be read.*Close it"):
        fixedlink.read(study)


def test_a_geodatabase_that_is_open_in_arcgis_is_read_with_the_same_digests(study, monkeypatch):
    base = study.with_name("roads.gdb")
    gpd.read_file(study.with_name("roads.shp")).to_file(
        base, driver="OpenFileGDB", TARGET_ARCGIS_VERSION="ARCGIS_PRO_3_2_OR_LATER"
    )
    study.write_bytes(study.read_bytes().replace(b"roads.shp", b"roads.gdb"))
    closed, lock = fixedlink.read(study).digests, base / "_gdb.PC.4120.7788.sr.lock"
    lock.touch()
    hold_open(monkeypatch, lock)
    assert fixedlink.read(study).digests == closed


@pytest.mark.parametrize("name", ["roads", "trunk", "network", "bypass", "ferries", "links"])
def test_a_backslash_in_double_quotation_marks_is_explained_whatever_follows_it(study, name):
    study.write_bytes(study.read_bytes().replace(b'"roads.shp"', rf'"data\{name}.shp"'.encode()))
    with pytest.raises(InputError, match="forward slashes") as refused:
        fixedlink.read(study)
    assert str(refused.value).isprintable()
