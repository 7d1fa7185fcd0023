import csv
import subprocess
import sys
from contextlib import nullcontext

import pytest

from fixedlink.cli import main
from fixedlink.formats import read_demand, read_network, write_demand, write_network
from tests.formats.samples import NET, TRIPS, gmns, put

FILES = ("n.tntp", "t.tntp")


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    put(tmp_path, "n.tntp", NET)
    put(tmp_path, "t.tntp", TRIPS)

    def run(*arguments, status=0):
        monkeypatch.setattr(sys, "argv", ["fixedlink", "assign", *arguments])
        with pytest.raises(SystemExit) if status else nullcontext() as stop:
            main()
        printed = capsys.readouterr()
        assert not status or stop.value.code == status, printed.err
        return printed

    return run


@pytest.fixture
def column(tmp_path):
    def read(name, kind=float):
        with (tmp_path / "flows.csv").open(encoding="utf-8", newline="") as file:
            return [kind(row[name]) for row in csv.DictReader(file)]

    return read


@pytest.mark.parametrize("files", [FILES, ("folder", "t.csv"), ("n.graphml", "t.omx")])
def test_every_format_gives_braess_flows(command, column, tmp_path, files):
    write_network(files[0], read_network("n.tntp"))
    write_demand(files[1], [[0, 0], [6, 0]], ["2", "1"])
    printed = dict(line.split(": ") for line in command(*files, "--gap", "1e-12").out.splitlines()[:3])
    assert float(printed["gap"]) <= 1e-12 and float(printed["seconds"]) > 0
    assert float(printed["objective"]) == pytest.approx(386 + 8e-9, abs=1e-10)
    assert (tmp_path / "flows.csv").read_bytes().startswith(b"from_node,to_node,flow,cost\r\n1,3,")
    assert column("flow") == pytest.approx([4, 2, 2, 2, 4])
    assert column("cost") == pytest.approx([40, 52, 52, 12, 40])


def test_gmns_keeps_ids_and_closed_links(command, column, tmp_path):
    gmns(tmp_path / "net")
    put(tmp_path, "t.csv", "origin,destination,trips\nwest,east,900\n")
    assert "Repair: link.csv: lanes" in command("net", "t.csv").err
    assert column("from_node", str) == ["Malmö", "b", "Malmö", "b"] and column("flow") == [900, 0, 0, 900]
    assert column("cost")[2:] == pytest.approx([float("inf"), 3 * 1.15])
    assert "also an input" in command("net", "t.csv", "-o", "net/link.csv", status=2).err


def test_network_without_zones_takes_the_demands(command, tmp_path):
    put(tmp_path, "n.tntp", NET.replace("<NUMBER OF ZONES> 2", ""))
    command(*FILES, "--skims", "s.csv")
    assert len((tmp_path / "s.csv").read_bytes().splitlines()) == 1 + 2 * 2


@pytest.mark.parametrize("kind", ["distance", "toll"])
def test_the_files_factors_apply_unless_overridden(command, column, tmp_path, kind):
    put(tmp_path, "n.tntp", f"<{kind.upper()} FACTOR> 50\n" + NET.replace("0 0 2 ;", "0 2 2 ;"))
    command(*FILES)
    assert column("flow") == pytest.approx([3, 3, 3, 0, 3]) and column("cost")[3] == 110
    command(*FILES, f"--{kind}-factor", "0")
    assert column("flow") == pytest.approx([4, 2, 2, 2, 4])


def test_system_optimum(command, column):
    assert "objective: 498.0" in command(*FILES, "--system-optimum").out
    assert column("flow") == pytest.approx([3, 3, 3, 0, 3])
    assert column("marginal_toll") == pytest.approx([30, 3, 3, 0, 30])


def test_logit_nears_wardrop_as_its_spread_grows(command, column, tmp_path):
    put(tmp_path, "n.tntp", "1 2 100 1 10 1 1\n1 2 100 1 11 1 1\n")
    put(tmp_path, "t.tntp", "Origin 1\n2 : 100;")
    misses = []
    for options in ([], ["--route-spread", "30"], ["--route-spread", "300"]):
        command(*FILES, "--logit", *options)
        misses.append(1200 / 21 - column("flow")[0])
    assert misses[0] == misses[1] > 5 * misses[2] > 0


def test_skims_and_select_link(command, column, tmp_path):
    command(*FILES, "--skims", "out/s.csv", "--select-link", "3,4", "--select-output", "s.omx")
    rows = list(csv.DictReader((tmp_path / "out/s.csv").read_text(encoding="utf-8").splitlines()))
    assert float(rows[1]["cost"]) == pytest.approx(92) and rows[2]["cost"] == "inf"
    assert float(rows[1]["distance"]) == pytest.approx((2 + 2 + 4) / 3)
    assert column("selected_flow") == pytest.approx([2, 0, 0, 2, 2])
    assert read_demand("s.omx", ["1", "2"])[0, 1] == pytest.approx(2)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (
            ["n.tntp", "back.tntp"],
            "back.tntp on n.tntp: 5 trips of class 'all' have no path, from zone 2 to 1",
        ),
        (["nn.tntp", "t.tntp"], "Did you mean 'n.tntp'?"),
        (["t.tntp", "n.tntp"], "t.tntp, row 4"),
        ([*FILES, "--gap", "0"], "gap is 0"),
        ([*FILES, "--toll-factor", "-1"], "is -1"),
        ([*FILES, "--threads", "0"], "--threads"),
        ([*FILES, "--route-spread", "3"], "Add --logit"),
        ([*FILES, "--logit", "--route-spread", "0"], "spread above 0"),
        ([*FILES, "--logit", "--system-optimum"], "exclude each other"),
        ([*FILES, "--select-link", "4,3"], "no such open link"),
        ([*FILES, "--skims", "s.xls"], ".csv or .omx"),
        ([*FILES, "--skims", "flows.csv"], "also --output"),
        ([*FILES, "--skims", "n.tntp/s.csv"], "cannot be written"),
    ],
)
def test_bad_input_leaves_earlier_outputs_whole(command, tmp_path, arguments, message):
    put(tmp_path, "back.tntp", "Origin 2\n1 : 5;")
    put(tmp_path, "flows.csv", "from_node,to_node,flow,cost\nearlier")
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    assert message in command(*arguments, status=2).err
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


@pytest.mark.parametrize(
    ("arguments", "absent"),
    [
        (["--help"], {"numpy", "numba", "rich"}),
        (["assign", *FILES], {"pandas", "pydantic", "scipy.sparse", "h5py", "networkx", "shapely"}),
        (["assign", *FILES, "--logit"], {"pandas", "pydantic"}),
    ],
)
def test_imports_only_what_it_needs(command, arguments, absent):
    script = (
        "import atexit, sys; atexit.register(lambda: print(*sys.modules)); "
        "from fixedlink.cli import main; main()"
    )
    done = subprocess.run([sys.executable, "-c", script, *arguments], capture_output=True, check=True)
    loaded = set(done.stdout.splitlines()[-1].decode().split())
    assert "fixedlink.cli" in loaded and not loaded & absent


@pytest.mark.parametrize(
    ("option", "name"),
    [("-o", "x.csv"), ("--skims", "x.csv"), ("--skims", "x.omx"), ("--select-output", "x.csv")],
)
def test_only_an_earlier_output_is_overwritten(command, tmp_path, option, name):
    arguments = [*FILES, "--select-link", "1,3", option, name]
    command(*arguments)
    command(*arguments)
    put(tmp_path, name, "site,count\n")
    assert "Move it" in command(*arguments, status=2).err
    assert (tmp_path / name).read_text(encoding="utf-8") == "site,count\n"


@pytest.mark.parametrize(
    ("data", "remedy"),
    [
        (b"origin;destination;trips\n1;2;1.234\n", "Save the table as .xlsx"),
        ("origin,destination,Łódź\n1,2,3\n".encode("cp1250"), "Save it as UTF-8 or, in a study file"),
    ],
)
def test_remedies_need_no_study_file(command, tmp_path, data, remedy):
    (tmp_path / "t.csv").write_bytes(data)
    assert remedy in command("n.tntp", "t.csv", status=2).err


@pytest.mark.parametrize(
    ("header", "last"),
    [
        ("~ init term length capacity free_flow_time b power", ""),
        ("from to capacity time length alpha power", ""),
        ("~ init_node term_node capacity length free_flow_time b power toll link_type", " 5 1"),
    ],
)
def test_a_tntp_header_in_another_order_is_refused(command, tmp_path, header, last):
    put(tmp_path, "n.tntp", f"{header}\n1 2 1 100 10 0.15 4{last}\n")
    assert "read by position" in command(*FILES, status=2).err
