"""The files that are made from the code. To write them again: python -m tests.interface.generated"""

import json
import sys
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory

from tests.interface import command_page, output_page, outputs, study_keys, surface

ROOT = Path(__file__).parents[2]


def _text(lines):
    return "".join(f"{line}\n" for line in lines)


@cache
def output_lines():
    with TemporaryDirectory() as folder:
        return outputs.output_lines(Path(folder))


GENERATED = {
    "tests/interface/pinned/names.txt": lambda: _text(surface.name_lines()),
    "tests/interface/pinned/commands.txt": lambda: _text(surface.command_lines()),
    "docs/reference/commands.md": command_page.page,
    "tests/interface/pinned/study_keys.txt": lambda: _text(study_keys.key_lines()),
    "docs/reference/study-keys.md": study_keys.page,
    "docs/study.schema.json": lambda: json.dumps(study_keys.json_schema(), indent=1) + "\n",
    "tests/interface/pinned/outputs.txt": lambda: _text(sorted(output_lines())),
    "docs/reference/result-columns.md": lambda: output_page.page(output_lines()),
}


def broken_promises(name, text):
    kept = (ROOT / name).read_text(encoding="utf-8").splitlines() if "/pinned/" in name else []
    return sorted(set(kept) - set(text.splitlines()))


if __name__ == "__main__":
    texts = {name: make() for name, make in GENERATED.items()}
    if gone := [line for name, text in texts.items() for line in broken_promises(name, text)]:
        sys.exit(
            _text(["These are promised. Restore them or, if a line only widens, delete it by hand:", *gone])
        )
    for name, text in texts.items():
        (ROOT / name).write_text(text, encoding="utf-8", newline="\n")
