"""The manual's links resolve, and its commands and keys exist. tests/test_manual.py runs them."""

import ast
import re
import shlex
import tomllib
from pathlib import Path
from urllib.parse import unquote

import pytest
from jsonschema import Draft202012Validator

from fixedlink.cli import _parser
from fixedlink.keys.overrides import parse_setting
from tests.interface.study_keys import json_schema

ROOT = Path(__file__).resolve().parents[1]
MANUAL = sorted((ROOT / "docs").rglob("*.md"))
PAGES = [ROOT / "README.md", *MANUAL, *sorted((ROOT / "examples").glob("*/README.md"))]
FENCE = re.compile(r"^```(\w*)\n(.*?)^```$", re.DOTALL | re.MULTILINE)
# Values for the placeholders of a synopsis that must be numbers.
NUMBERS = {"N": "2", "G": "1e-6", "X": "1"}
# A mention such as `fixedlink run --robustness` leaves out the files: one, but for these commands.
FILES = {"demo": 0, "init": 2, "assign": 2}
NO_KEY = r"\.(csv|shp|gpkg|geojson|md|py|html|json|png|FIGURE)$"

each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.relative_to(ROOT).as_posix())


def prose(page):
    return FENCE.sub("", page.read_text(encoding="utf-8"))


def blocks(page, *kinds):
    return [block for kind, block in FENCE.findall(page.read_text(encoding="utf-8")) if kind in kinds]


def links(page):
    """Each relative link's file and anchor."""
    targets = re.findall(r"\]\(([^)\s]+)\)", re.sub(r"`[^`\n]*`", "", prose(page)))
    parts = [unquote(target).partition("#") for target in targets if not re.match(r"\w+:", target)]
    return [((page.parent / file).resolve() if file else page, anchor) for file, _, anchor in parts]


def anchors(page):
    """As GitHub makes them from headings."""
    headings = re.findall(r"^#+ (.+)$", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def commands(page):
    """The arguments of each command in a block, or in a line of text unless that only names it."""
    lines = "\n".join(blocks(page, "", "sh")).replace("\\\n", " ")
    in_blocks = re.findall(r"(?:^|&& )fixedlink (.+)", lines, re.MULTILINE)
    in_text = [text for text in re.findall(r"`fixedlink ([^`]+)`", prose(page)) if len(text.split()) > 1]
    found = [shlex.split(line, comments=True) for line in in_blocks]
    for text in in_text:
        name, *rest = [NUMBERS.get(word, word) for word in shlex.split(without_brackets(text))]
        left_out = FILES.get(name, 1) if rest[0].startswith("-") else 0
        found.append([name, *["FILE"] * left_out, *rest])
    return found


def without_brackets(synopsis):
    """Give every optional part: `[-o DIR]...` becomes `-o DIR`."""
    return re.sub(r"\[(-[^][]*)\](\.\.\.)?", r"\1", synopsis.replace("=[...]", "=VALUE"))


@each_page
def test_links_and_anchors_resolve(page):
    broken = [
        f"{file.name}#{anchor}"
        for file, anchor in links(page)
        if not file.exists() or (anchor and anchor not in anchors(file))
    ]
    assert not broken


def test_the_readme_lists_every_page():
    assert set(MANUAL) <= {file for file, _ in links(ROOT / "README.md")}


@each_page
def test_commands_parse(page):
    for words in commands(page):
        given = vars(_parser().parse_args(words))
        for setting in (given.get("set") or []) + (given.get("vary") or []):
            parse_setting(setting)
        if "examples" in given.get("study", Path()).parts:
            assert (ROOT / given["study"]).is_file()


def test_usage_shows_every_command_and_no_page_names_another():
    known = set(re.findall(r"^    (\w+) ", _parser().format_help(), re.MULTILINE))
    assert {words[0] for words in commands(ROOT / "docs" / "reference/usage.md")} == known
    assert {name for page in PAGES for name in re.findall(r"`fixedlink (\w+)", prose(page))} == known


def without_required(schema):
    if isinstance(schema, dict):
        return {key: without_required(own) for key, own in schema.items() if key not in ("required", "if")}
    return list(map(without_required, schema)) if isinstance(schema, list) else schema


@each_page
def test_each_piece_of_a_study_has_valid_keys_and_values(page):
    validator = Draft202012Validator(without_required(json_schema()))
    for block in blocks(page, "toml"):
        validator.validate(tomllib.loads(block))


def is_a_key(dotted):
    tables, nodes = json_schema()["$defs"], [json_schema()]
    for part in dotted.split("."):
        options = [own for node in nodes for own in node.get("anyOf", [node])]
        options = [tables[own["$ref"].rpartition("/")[2]] if "$ref" in own else own for own in options]
        nodes = [own.get("properties", {}).get(part) or own.get("additionalProperties") for own in options]
        nodes = [own for own in nodes if isinstance(own, dict)]
    return bool(nodes)


def test_each_dotted_key_in_the_manual_or_in_a_message_exists():
    tables = "|".join(key for key, own in json_schema()["properties"].items() if own.get("type") != "string")
    pages = [page for page in PAGES if page.name not in ("result-columns.md", "study-keys.md")]  # generated
    texts = [text for page in pages for text in re.findall(r"`\[?([^`\n]+)`", prose(page))]
    for file in (ROOT / "fixedlink").rglob("*.py"):
        tree = ast.parse(file.read_text(encoding="utf-8"))
        comments = {own.value for own in ast.walk(tree) if isinstance(own, ast.Expr)}
        found = (own.value for own in ast.walk(tree) if isinstance(own, ast.Constant) and own not in comments)
        texts += [own for own in found if isinstance(own, str)]
    keys = {key for text in texts for key in re.findall(rf"(?<![\w./])(?:{tables})(?:\.\w+)+", text)}
    assert "choice.route_spread" in keys and not is_a_key("choice.route_sprad")
    assert [key for key in sorted(keys) if not (is_a_key(key) or re.search(NO_KEY, key))] == []


def test_each_key_in_a_table_of_keys_exists():
    """Such a table is headed by its part of the study: Key of `[sweep]`, or `dynamics.`."""
    tables = re.compile(r"(?m)^\| (?:Key (?:of|in) )?`\[?([\w.]+?)[].]` \|.*\n((?:\|.*\n)+)")
    keys = [
        (page.name, f"{table}.{key}")
        for page in PAGES
        for table, rows in tables.findall(prose(page))
        for row in rows.splitlines()
        for key in re.findall(r"`([\w.]+)`", row.split("|")[1])
    ]
    assert keys and [(page, key) for page, key in keys if not is_a_key(key)] == []


def test_the_architecture_names_files_and_definitions_that_exist():
    package, page = ROOT / "fixedlink", prose(ROOT / "docs" / "architecture.md")
    files = re.findall(r"`([\w/]+(?:\.py|/))`", page)
    assert (
        files and [file for file in files if not (any(package.rglob(file)) or (ROOT / file).exists())] == []
    )
    named = re.findall(r"`(\w+)(?:\.\w+)?` in `([\w/]+\.py)`", page)
    defined = [
        (name, re.search(rf"(?m)^(def |class )?{name}\b", (package / file).read_text(encoding="utf-8")))
        for name, file in named
    ]
    assert named and [name for name, match in defined if not match] == []
