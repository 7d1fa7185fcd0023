"""GMNS folders as Path4GMNS has them: zones of several nodes, and a file of settings."""

import subprocess
import sys

import pytest

from fixedlink.errors import Log
from fixedlink.formats import read_demand, read_network
from fixedlink.formats.gmns_tables import Options


@pytest.fixture
def folder(tmp_path):
    """Six nodes along a road, and a seventh in the very middle of the first zone that cars cannot leave."""
    nodes = [(11, 0, 1), (12, 2, 1), (13, 7, 1), (14, 10, 2), (15, 11, 2), (16, 12, 2), (17, 3, 1)]
    nodes.append((18, 20, 3))  # on no link
    pairs = [(a, a + 1, "false") for a in range(11, 16)] + [(12, 17, "true")]
    files = {
        "node.csv": ["node_id,x_coord,y_coord,zone_id", *(f"{n},{x},0,{zone}" for n, x, zone in nodes)],
        "link.csv": [
            "link_id,from_node_id,to_node_id,directed,vdf_fftt",
            *(f"{n},{a},{b},{way},1" for n, (a, b, way) in enumerate(pairs)),
        ],
    }
    for name, rows in files.items():
        (tmp_path / name).write_text("\n".join(rows), encoding="utf-8")
    return tmp_path


def test_a_zone_of_several_nodes_loads_at_the_most_central_that_cars_can_use(folder):
    assert read_network(folder, log=(log := Log())).zone_ids == ["3"]
    assert any("--gmns zone_node=central" in note.text for note in log.notes)
    network = read_network(folder, log=(log := Log()), options=Options(zone_node="central"))
    assert [network.node_ids[node] for node in network.roads.zones] == ["12", "15"]
    assert any("1 at 12" in note.text for note in log.notes)
    assert "the zones 3 have no node" in " ".join(note.text for note in log.notes)


@pytest.mark.parametrize("name", ["settings.yml", "settings.csv"])
def test_settings_are_not_ignored_in_silence(folder, name):
    (folder / name).write_text("agents:\n  - pce: 2\n", encoding="utf-8")
    read_network(folder, log=(log := Log()), options=Options(zone_node="central"))
    assert any(note.kind == "warning" and note.text.startswith(f"{name}: not read") for note in log.notes)


def test_a_blank_volume_is_no_trips(tmp_path):
    text = "o_zone_id,d_zone_id,volume\n1,1,\n1,2,4\n2,1,3.5\n2,2,\n"
    (tmp_path / "demand.csv").write_text(text, encoding="utf-8")
    assert read_demand(tmp_path / "demand.csv", ["1", "2"], log=(log := Log())).tolist() == [[0, 4], [3.5, 0]]
    assert "in 2 rows" in log.notes[0].text


def test_the_lock_is_not_imported_until_it_is_taken():
    code = "import sys, fixedlink.tools.assign; sys.exit('filelock' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
