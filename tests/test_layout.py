"""What import-linter cannot hold the package to."""

import ast
from collections import Counter
from pathlib import Path

import fixedlink

PACKAGE = Path(fixedlink.__file__).parent
TREES = {file.relative_to(PACKAGE).as_posix(): ast.parse(file.read_bytes()) for file in PACKAGE.rglob("*.py")}


def test_no_class_name_is_defined_twice():
    names = Counter(
        node.name for tree in TREES.values() for node in tree.body if isinstance(node, ast.ClassDef)
    )
    assert [name for name, count in names.items() if count > 1 and not name.startswith("_")] == []


def test_no_module_starts_with_an_empty_container_or_caches_a_function_of_data():
    def is_cache(node):
        if isinstance(node, ast.FunctionDef):
            return node.args.args and any(
                "cache" in ast.unparse(mark).partition("(")[0] for mark in node.decorator_list
            )
        value = ast.unparse(node.value) if isinstance(node, ast.Assign | ast.AnnAssign) and node.value else ""
        return value in ("{}", "[]", "set()") or "Weak" in value

    assert [(file, node.lineno) for file, tree in TREES.items() for node in tree.body if is_cache(node)] == []


def test_the_coupling_and_the_appraisal_never_ask_what_kind_an_economy_or_a_demand_is():
    asked = {
        ast.unparse(node)
        for file, tree in TREES.items()
        if file.startswith(("coupling/", "appraisal/"))
        for node in ast.walk(tree)
        if isinstance(node, ast.Call) and ast.unparse(node.func) in ("isinstance", "hasattr", "type")
    }
    assert [
        call for call in asked if any(word in call.lower() for word in ("econom", "demand", "shipments"))
    ] == []
