"""Write a small results folder, and read one back whole."""

import json

from fixedlink.results.folder import FORMAT, replacing


def contents(folder):
    return {
        path.relative_to(folder).as_posix(): path.is_file() and path.read_bytes()
        for path in folder.rglob("*")
    }


def put(folder, files, text):
    with replacing(folder) as draft:
        for name in files:
            (draft / name).parent.mkdir(exist_ok=True)
            (draft / name).write_text(text, encoding="utf-8")
        summary = {"format": FORMAT, "files": ["summary.json", *files], "title": text}
        (draft / "summary.json").write_text(json.dumps(summary), encoding="utf-8")
