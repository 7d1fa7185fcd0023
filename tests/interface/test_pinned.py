"""What is promised for good. A pinned line may be added, and never changed or removed."""

import inspect
import re
from difflib import unified_diff

import pytest

from fixedlink.models.kinds import KINDS
from fixedlink.results.folder import PROJECT_TABLES
from tests.interface.generated import GENERATED, ROOT, broken_promises, output_lines
from tests.interface.output_page import unexplained
from tests.interface.pages import page_named
from tests.interface.surface import members, public

API = (ROOT / "docs" / "reference/api.md").read_text(encoding="utf-8")
OF_RUNS = ("outputs.txt", "result-columns.md")  # made by running many small studies


@pytest.mark.parametrize(
    "name",
    [pytest.param(name, marks=[pytest.mark.slow] if name.endswith(OF_RUNS) else []) for name in GENERATED],
)
def test_each_pinned_or_generated_file_is_current(name):
    kept, now = (ROOT / name).read_text(encoding="utf-8").splitlines(), GENERATED[name]().splitlines()
    changes = "\n".join(unified_diff(kept, now, name, "now", n=0, lineterm=""))
    assert not changes, f"{changes}\nIf this only adds, run: python -m tests.interface.generated"


def test_a_pinned_line_cannot_be_dropped_by_writing_the_list_again():
    name = "tests/interface/pinned/commands.txt"
    text = GENERATED[name]().replace("fixedlink run --no-cache", "fixedlink run --fresh")
    assert broken_promises(name, text) == ["fixedlink run --no-cache"]


@pytest.mark.slow
def test_each_output_column_is_explained_where_its_row_says():
    assert unexplained(output_lines(), lambda page: page_named(page).read_text(encoding="utf-8")) == []


@pytest.mark.slow
def test_each_table_is_known_before_solving():
    written = {found[1] for line in output_lines() if (found := re.match(r"NAME/(\w+)\.csv", line))}
    assert written == {*PROJECT_TABLES, *(table for kind in KINDS for table in kind.project_tables)}


def test_each_public_name_is_documented():
    sections = {text.split("`")[1]: text for text in API.split("\n## ") if text.startswith("`")}
    for module, name, value in public():
        [row] = re.findall(rf"^\| `{name}\b.*", sections[module], re.MULTILINE)
        if inspect.isfunction(value):
            documented = re.sub(r"=[^,]*|\*, |\*\*", "", re.search(r"\((.*?)\)`", row)[1]).split(", ")
            assert documented == list(inspect.signature(value).parameters), name
        elif inspect.isclass(value) and not issubclass(value, Exception):
            assert [own for own in members(value) if not re.search(rf"`{own}\b", row)] == [], name


def test_each_documented_name_is_public():
    assert set(re.findall(r"^\| `(\w+)", API, re.MULTILINE)) == {name for _, name, _ in public()}


def test_the_economy_runs_alone_on_public_names_as_documented():
    [code] = [own for own in re.findall(r"```python\n(.*?)```", API, re.DOTALL) if "calibrate" in own]
    exec(code, found := {})
    before, after = found["before"], found["after"]
    saving = ((before.shipments + after.shipments) / 2 * (found["cost"] - found["cheaper"])).sum()
    assert before.price == pytest.approx(1)
    assert found["ev"].sum() == pytest.approx(saving, rel=0.02)
