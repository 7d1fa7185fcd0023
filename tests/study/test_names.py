"""Names in any script reach the results, and those that would clash there are refused before solving."""

import pandas as pd
import pytest

import fixedlink
from fixedlink.keys.base import column_name_faults, folder_name_faults
from fixedlink.tools.draft.text import new_name
from tests.study.generated import write_coupled

HINDI, THAI, PERSIAN = "नया पुल", "สะพานใหม่", "پل\u200cها"


@pytest.mark.parametrize("name", [HINDI, THAI, PERSIAN, "பாலம்", "O\u0308resund", "橋"])
def test_a_name_in_any_script_can_name_a_folder(name):
    assert folder_name_faults("projects", [name]) == []
    assert new_name(name, [], "project") == name.replace(" ", "_")


@pytest.mark.parametrize("name", ["\u0301", "a/\u0301", "a\u202eb", "a.", "COM1", "a\n", ""])
def test_a_mark_makes_no_other_sign_fit(name):
    assert "cannot name a folder" in folder_name_faults("projects", [name])[0]


@pytest.mark.parametrize("faults", [folder_name_faults, column_name_faults])
def test_names_clash_by_case_or_by_the_storing_of_an_accent_but_not_by_a_vowel(faults):
    for pair in (["car", "Car"], ["Öre", "O\u0308re"]):
        assert "would clash" in faults("key", pair)[0]
    assert faults("key", ["पुल", "पल", "Öre", "Ore"]) == []


@pytest.mark.slow
def test_projects_and_vehicles_in_hindi_and_thai_are_written_and_read_back(tmp_path):
    keys = {"projects": {HINDI: {"build": ["link"]}}, f'vehicles."{THAI}"': {"layers": ["road"]}}
    solved = fixedlink.run(write_coupled(tmp_path), tmp_path / "out", overrides=keys).projects[HINDI]
    found = fixedlink.load(tmp_path / "out").projects
    assert found[HINDI].summary["ev"] == solved.summary["ev"] > 0
    assert f"vehicles_per_day_after_{THAI}" in pd.read_csv(tmp_path / "out" / HINDI / "links.csv")


def test_vehicles_that_differ_by_case_are_refused_on_reading(tmp_path):
    keys = {f"vehicles.{name}": {"layers": ["road"]} for name in ("car", "Car")}
    with pytest.raises(fixedlink.InputError, match="vehicles: 'Car' differs from 'car' only by case"):
        fixedlink.read(write_coupled(tmp_path), keys)


def test_factors_that_differ_by_case_are_refused_before_solving(tmp_path):
    study, table = write_coupled(tmp_path), tmp_path / "io_table.csv"
    table.write_bytes(table.read_bytes().replace(b"capital", b"Labour"))
    assert any("Labour" in fault for fault in fixedlink.check(study).faults)
