"""The study file's JSON Schema, from the pydantic models, and the list and the page of its keys."""

import json
import re
from functools import cache, reduce
from operator import or_

from pydantic.json_schema import GenerateJsonSchema

from fixedlink.keys.study import NetworkStudy, Study
from fixedlink.models.kinds import KINDS
from tests.interface.pages import link_from_reference

# The pages that explain a table, and those within it that are not listed.
PAGES = {
    "Study": "usage years",
    "FileKeys": "tables geography",
    "RegionKeys": "geography",
    "ZoneKeys": "geography",
    "EconomyKeys": "economy economy-options commuting estimation vintage-calibrated",
    **dict.fromkeys(["CommutingKeys", "AgglomerationKeys", "HousingKeys"], "commuting"),
    "Decay": "economy estimation",
    "ZoneWeights": "estimation",
    "Elasticities": "economy",
    "Branch": "economy",
    "MarginKeys": "economy",
    "BarrierKeys": "economy",
    "SectorTraffic": "economy",
    "HouseholdType": "economy-options",
    "GatewayPoints": "gateways",
    "Physical": "vintage vintage-network",
    "Time": "vintage",
    "PlantElasticities": "vintage",
    "Carrier": "vintage-network",
    "IncomeFlows": "vintage-network",
    "NetworkKeys": "geography network",
    "PeriodKeys": "network",
    "SkimKeys": "skims",
    "SkimChange": "skims",
    "VehicleKeys": "network",
    "Users": "network calibration commuting",
    "DemandKeys": "demand geography calibration",
    **dict.fromkeys(["TripDecay", "PurposeKeys", "ExternalTrips"], "demand"),
    "ChoiceKeys": "network",
    "SolverKeys": "appraisal demand combinations",
    "BaselineKeys": "geography economy-options years dynamics",
    "ProjectKeys": "geography economy-options appraisal business-case dynamics results usage",
    "Stage": "dynamics geography economy-options",
    "PlantCapacity": "vintage",
    **dict.fromkeys(["Entry", "Works", "Add", "Close", "Change"], "geography"),
    **dict.fromkeys(["Productivity", "Endowment", "TaxKeys", "Transfer", "Funding"], "economy-options"),
    "AppraisalKeys": "appraisal years business-case",
    **dict.fromkeys(["FuelKeys", "FinanceKeys"], "business-case"),
    "Externalities": "appraisal years",
    "DynamicsKeys": "dynamics dynamics-saving dynamics-growth",
    "Observed": "observed",
    "Outcomes": "observed",
    "CalibrationKeys": "calibration observed",
    "ExportKeys": "results",
    "Sweep": "sweep",
}
_TITLES = {"Study": "Top level", "FileKeys": "A file, as a table"}
_PLANTS = " (plants in physical units)"
_BOUNDS = {"minimum": "≥", "exclusiveMinimum": ">", "maximum": "≤", "exclusiveMaximum": "<"}
_WORDS = {"string": "text", "number": "number", "integer": "integer", "boolean": "boolean"}
_INTRODUCTION = """# Every key of the study file

Each table links to the pages that say what its keys mean. `NAME` is a name of your choice, and square
brackets are a list. A key with no default shown may be left out, unless other keys call for it: a study with
`network` needs `vehicles` and `users`. In a project's `change`, what `set` leaves out stays as it was.

A *file* is a path from the study file, or [a table](#a-file-as-a-table). Where a table has the key `file`,
`places` or `matrix`, those further keys may also stand beside it, unless it has a key of the same name.

[study.schema.json](../study.schema.json) is a JSON Schema of the same, with which an editor can complete keys
and mark wrong ones. Copy it beside your study. For editors that use Taplo, begin the study with:

```toml
#:schema ./study.schema.json
```

The schema judges each key alone. `fixedlink check` also judges them together, and reads the files.

<!-- Generated from fixedlink/study/schema by: python -m tests.interface.generated -->
"""


class _StudyFile(Study):
    economy: reduce(or_, [kind.keys for kind in reversed(KINDS)]) | None = None


class _ForToml(GenerateJsonSchema):
    """TOML has no null, and the models' titles and docstrings are for programmers."""

    def nullable_schema(self, schema):
        return self.generate_inner(schema["schema"])

    def field_title_should_be_set(self, schema):
        return False

    def default_schema(self, schema):
        found = super().default_schema(schema)
        if found.get("default") is None or isinstance(found["default"], dict):
            found.pop("default", None)
        return found

    def model_schema(self, schema):
        found = super().model_schema(schema)
        return {key: value for key, value in found.items() if key not in ("title", "description")}

    def sort(self, value, parent_key=None):
        return value


@cache
def _plain_schema():
    schema = _StudyFile.model_json_schema(schema_generator=_ForToml)
    schema["$defs"] = dict(sorted(schema["$defs"].items()))
    return json.dumps(schema)


def json_schema():
    """Add what the models' validators accept before they look at the keys."""
    schema = json.loads(_plain_schema())
    tables = schema["$defs"]
    for keys in (table["properties"] for table in tables.values()):
        if {"file", "matrix"} & set(keys):
            keys |= {key: own for key, own in tables["FileKeys"]["properties"].items() if key not in keys}
    for key, name in (("vary", "Varied"), ("uncertain", "Uncertain")):  # TOML nests an unquoted dotted key
        by_key = tables["Sweep"]["properties"][key]
        nested = {"type": "object", "minProperties": 1, "additionalProperties": {"$ref": f"#/$defs/{name}"}}
        tables[name] = {"anyOf": [by_key["additionalProperties"], nested]}
        by_key["additionalProperties"] = nested["additionalProperties"]
    needed = [key for key, field in NetworkStudy.model_fields.items() if field.is_required()]
    return {
        "$schema": GenerateJsonSchema.schema_dialect,
        "title": "A fixedlink study",
        "if": {"required": ["network"]},
        "then": {"required": needed},
        **schema,
    }


def _inner_tables(node, path):
    if "$ref" in node:
        yield node["$ref"].rpartition("/")[2], path
    for option in node.get("anyOf", []):
        yield from _inner_tables(option, path)
    for part, suffix in (("items", "[]"), ("additionalProperties", ".NAME")):
        if isinstance(node.get(part), dict):
            yield from _inner_tables(node[part], path + suffix)


def _tables():
    """Return each table's schema, the places where it stands, and its pages."""
    schema, found = json.loads(_plain_schema()), {}

    def visit(name, path, pages):
        if name in found:
            found[name][1].append(path)
            return
        table = schema["$defs"].get(name, schema)
        found[name] = table, [path], PAGES.get(name, pages)
        for key, node in sorted(table["properties"].items(), key=lambda pair: pair[0] == "baseline"):
            for inner, place in _inner_tables(node, f"{path}.{key}".lstrip(".")):
                visit(inner, place, found[name][2])

    visit("Study", "", None)
    found["FileKeys"] = found.pop("FileKeys")  # to the end
    return found


def _kind(node):
    if node in (True, None):
        return "any value"
    if "$ref" in node:
        return "file" if node["$ref"].endswith("/FileKeys") else "table"
    if "anyOf" in node:
        kinds = list(dict.fromkeys(map(_kind, node["anyOf"])))
        implied = {
            wide: narrow for wide, narrow in (("file", "text"), ("number", "integer")) if wide in kinds
        }
        return " or ".join(kind for kind in kinds if kind not in implied.values())
    if choices := node.get("enum") or ([node["const"]] if "const" in node else None):
        return " or ".join(f"`{json.dumps(choice)}`" for choice in choices)
    if node.get("type") in ("array", "object"):
        inner = _kind(node.get("items", node.get("additionalProperties")))
        size = f"{node['maxItems']} × " if "maxItems" in node else ""
        return f"[{size}{inner}]" if node["type"] == "array" else f"{{ NAME = {inner} }}"
    bounds = " and ".join(f"{sign} {node[key]:g}" for key, sign in _BOUNDS.items() if key in node)
    return f"{_WORDS.get(node.get('type'), 'any value')} {bounds}".strip()


def _rows(table):
    for key, node in sorted(table["properties"].items()):
        default = f"`{json.dumps(node['default'])}`" if node.get("default", []) != [] else ""
        yield key, _kind(node), "required" if key in table.get("required", []) else default


def key_lines():
    lines = []
    for name, (table, (first, *others), _) in _tables().items():
        place = {"FileKeys": "FILE", "Physical": "economy(plants)"}.get(name, first)
        for key, kind, default in _rows(table):
            # A line for each choice, so that a further one only adds a line.
            facts = [
                *([kind] if re.search(r"[\[{]", kind) else kind.split(" or ")),
                default and f"({default})",
            ]
            lines += [f"{place}.{key}: {fact}".replace("`", "").lstrip(".") for fact in facts if fact]
        lines += [f"{other}: as {first}" for other in others if name != "FileKeys" and other != first]
    return lines


def page():
    lines = [_INTRODUCTION]
    for name, (table, (first, *others), pages) in _tables().items():
        title = _TITLES.get(name) or f"`{first}`{_PLANTS if name == 'Physical' else ''}"
        also = ", ".join(f"`{other}`" for other in others if name != "FileKeys" and other != first)
        links = ", ".join(map(link_from_reference, pages.split()))
        lines += [f"## {title}\n", f"See {links}.{f' Also at {also}.' if also else ''}\n"]
        lines += ["| Key | Type | Default |", "| --- | --- | --- |"]
        lines += [*(f"| `{key}` | {kind} | {default} |" for key, kind, default in _rows(table)), ""]
    return "\n".join(lines)
