"""The names that people know links by."""

import pandas as pd
import pytest

import fixedlink
from fixedlink.errors import Log
from fixedlink.supply.supply import base_supply
from tests.faults.cases import ANSWERS
from tests.study.towns import solve, write_towns

NAMES = {"network.layers.road.name": "Street"}


@pytest.fixture
def study(tmp_path):
    links = [(1, 2, 10, "road", ""), (2, 3, 10, "road", ""), (1, 3, 12, "fast", "x")]
    study = write_towns(tmp_path, links, people=[1e4, 2e4, 3e4])
    table = pd.read_csv(tmp_path / "links.csv").assign(street=["Östra vägen", None, "=A1"])
    table.to_csv(tmp_path / "links.csv", index=False)
    return study


def test_a_named_column_comes_last_and_only_when_it_is_given(study):
    plain, named = solve(study).links, solve(study, NAMES).links
    assert list(named) == [*plain, "name"]
    assert named.groupby("link_id")["name"].first().tolist() == ["Östra vägen", "", "=A1"]


def test_added_lines_have_names_where_their_file_does(study):
    study.with_name("one.csv").write_text("a,b,km,street\n1,3,11,Link Road\n")
    study.with_name("two.csv").write_text("a,b,km\n1,2,9\n")
    adds = [{"file": file, "layer": "road", "type": "fast"} for file in ("one.csv", "two.csv")]
    links = solve(study, NAMES, {"projects.p": {"add": adds}}).links
    new = links[links["works"] == "new"]
    assert dict(zip(new["link_id"], new["name"], strict=True)) == {"one:2": "Link Road", "two:2": ""}


def test_a_missing_column_is_refused(study):
    with pytest.raises(fixedlink.InputError, match=r"links.csv: no column 'stret'. Did you mean 'street'"):
        solve(study, {"network.layers.road.name": "stret"})


def names_in(study):
    inputs = fixedlink.read(study)
    return set(base_supply(inputs.study, inputs.geography, Log()).links["name"]) - {""}


def copy_case(name, folder):
    source = ANSWERS.with_name("files") / name
    for file in filter(lambda path: path.is_file(), source.rglob("*")):
        (copy := folder / file.relative_to(source)).parent.mkdir(exist_ok=True)
        copy.write_bytes(file.read_bytes())
    return folder / "study.toml"


def test_gmns_has_its_own(tmp_path):
    study = copy_case("gmns_toll_cents", tmp_path)
    pd.read_csv(file := tmp_path / "net/link.csv").assign(name="Main St").to_csv(file, index=False)
    assert names_in(study) == {"Main St"}


def test_openstreetmap_has_its_own(tmp_path):
    study, file = copy_case("osm_other_tags", tmp_path), tmp_path / "roads.osm"
    text = file.read_text(encoding="utf-8").replace("</way>", '<tag k="name" v="Bryggvägen"/></way>')
    file.write_text(text, encoding="utf-8")
    assert names_in(study) == {"Bryggvägen"}
