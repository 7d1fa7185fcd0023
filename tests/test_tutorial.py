"""Follow docs/guide/tutorial.md to the letter: its commands, its edits, and what it says is printed."""

import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import geopandas as gpd
import pandas as pd
import pytest

pytestmark = pytest.mark.slow

ROOT = Path(__file__).resolve().parents[1]


def test_the_tutorial_leads_from_raw_files_to_a_map(tmp_path):
    folder = shutil.copytree(ROOT / "examples" / "tutorial", tmp_path / "town")
    page, printed = (ROOT / "docs" / "guide/tutorial.md").read_text(encoding="utf-8"), ""
    for kind, block in re.findall(r"```(\w+)\n(.*?)\n```", page, re.DOTALL):
        lines = block.splitlines()
        if kind == "sh":
            command = [sys.executable, "-m", *shlex.split(block)]
            done = subprocess.run(command, cwd=folder, capture_output=True, text=True, errors="replace")
            assert done.returncode == 0, done.stderr
            printed = " ".join(done.stdout.split())
        elif kind == "diff":
            old, new = ("\n".join(line[1:] for line in lines if line[0] == sign) for sign in "-+")
            text = (folder / "study.toml").read_text(encoding="utf-8")
            assert text.count(old) == 1, old
            (folder / "study.toml").write_text(text.replace(old, new), encoding="utf-8")
        else:
            for line in lines:
                assert " ".join(line.split()) in printed

    shown = re.findall(r"`((?:results|fixedlink-check)/[\w/.]+)`", page)
    assert min((folder / name).stat().st_size for name in shown) > 1000
    spots = gpd.read_file(folder / "fixedlink-check" / "spots.gpkg")
    assert list(spots["kind"][~spots["repaired"]]) == ["island"]
    links = pd.read_csv(folder / "results" / "bypass" / "links.csv", dtype={"link_id": str})
    high_street = links[links["link_id"] == "103"]
    assert high_street["flow_after"].sum() < 0.8 * high_street["flow_before"].sum()
