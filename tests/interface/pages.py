"""Where a page of the manual is, by its name alone."""

import os
from pathlib import Path

DOCS = Path(__file__).parents[2] / "docs"


def page_named(name):
    (page,) = DOCS.rglob(f"{name}.md")
    return page


def link_from_reference(name):
    return f"[{name}]({Path(os.path.relpath(page_named(name), DOCS / 'reference')).as_posix()})"
