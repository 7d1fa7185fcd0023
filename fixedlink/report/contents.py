"""A page's table of contents, read from the sections that it has."""

import re
from dataclasses import dataclass
from html import unescape

from markupsafe import Markup

# Users' text is escaped, and so holds no tag.
_PART = re.compile(
    r'<article id="([^"]+)"[^>]*? data-title="([^"]*)"'
    r'|<section id="([^"]+)"[^>]*>\s*<h2[^>]*>(.*?)(?:<small|</h2>)',
    re.DOTALL,
)
_SHORT = {
    "comparison": "Best option",
    "worth": "Worth",
    "scenarios": "Scenarios",
    "finance": "Finance",
    "gains": "Who gains",
    "plants": "Plants",
    "paths": "Over time",
    "traffic": "Traffic",
    "outcomes": "Outcome",
    "trust": "Trust",
    "inputs": "Inputs",
    "answer": "Answer",
    "design": "Best set",
}


@dataclass(frozen=True)
class Link:
    target: str
    label: str
    kind: str = ""
    """`project` for one of several, `within` for its sections, or nothing."""


def contents_of(main: str) -> list[Link]:
    """A section with no short name goes by its heading."""
    links, project_ends = [], 0
    for part in _PART.finditer(main):
        project, title, section, heading = part.groups()
        if project:
            links.append(Link(project, unescape(title), "project"))
            project_ends = main.index("</article>", part.end())
        else:
            label = _SHORT.get(re.sub(r"-\d+$", "", section)) or Markup(heading).striptags()
            links.append(Link(section, label, "within" if part.start() < project_ends else ""))
    return links
