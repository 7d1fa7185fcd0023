"""A message as a client reads it: what was found, in words, without the advice that is the modeller's."""

import re
from collections.abc import Mapping

from fixedlink.appraisal.appraisal import Appraisal
from fixedlink.appraisal.verdict import Standing, standing_of
from fixedlink.keys.meanings import MEANINGS, words_for
from fixedlink.keys.overrides import key_part, key_parts
from fixedlink.keys.study import Study
from fixedlink.results.ranking import ASSERTIONS

_ORDERS = (
    "add|aim|check|choose|compare|correct|count|delete|divide|draw|empty|fit|give|install|keep|leave|lengthen|"
    "list|look|lower|make|mend|move|name|put|raise|remove|rename|repeat|replace|run|see|set|shorten|start|"
    "state|swap|try|use|write"
)
_ORDER = rf"(?:{_ORDERS})\b(?! [\d,]+[:,]| (?:is|are|of|was|were|has)\b)"
_ADVICE = re.compile(rf"(?i)^(?:(?:if|to|for|where)\b.*, |(?:otherwise|then|or|do not),? )?{_ORDER}")
_CLOSING_ADVICE = re.compile(rf": (?:if [^:]*, )?{_ORDER}.*")
_OUR_FILES = re.compile(
    r"\b(?:fit_\w+|fitted|failures|runs|sets|summary|parameters)\.(?:csv|json|toml)\b"
    r"|\bfixedlink \w+|(?<!\S)--\w"
)
_SENTENCE_END = re.compile(r"(?<=[.?])\s+(?=[^\s\d(])")
_TABLES = "|".join(key for key, field in Study.model_fields.items() if field.annotation is not str)
_DOTTED = rf"""(?:{_TABLES})(?:\.(?:[\w*-]+|"[^"]*")|\[\d+\])+"""
_KEY = re.compile(rf"(?<![\w./])(?:({_DOTTED})( = )?|\[({_TABLES})\]|(\w+_\w+)(?!\.?\w))")
_FILE = re.compile(r"\.(csv|tsv|txt|xlsx?|shp|gpkg|geojson|omx|tntp|toml|parquet|zip)$")
_FIELDS = {entry.split()[-1] for entry in MEANINGS}
_WHOLES = {"projects": "The project", "users": "The user class"}
_TABLE_WORDS = {"skims": "costs between regions", "observed": "observations", "dynamics": "dynamic model"}


def for_client(message: str, titles: Mapping[str, str] | None = None) -> str:
    """A message begins with its finding, which always stays. `titles` are the projects', by name."""
    first, *rest = _SENTENCE_END.split(message)
    kept = [first, *(own for own in rest if not (_ADVICE.match(own) or _OUR_FILES.search(own)))]
    return " ".join(in_words(_CLOSING_ADVICE.sub(".", sentence), titles) for sentence in kept)


def in_words(text: str, titles: Mapping[str, str] | None = None) -> str:
    """Put words in the place of the study's keys, and titles in the place of the projects' names."""
    titles = titles or {}

    def word(match: re.Match[str]) -> str:
        dotted, equals, table, bare = match.groups()
        if dotted and not _FILE.search(dotted) and (parts := key_parts(dotted)):
            if len(parts) == 2 and parts[0] in _WHOLES and not match.start():
                name = titles.get(parts[1], parts[1]) if parts[0] == "projects" else parts[1]
                return f"{_WHOLES[parts[0]]} “{name}”"
            words = words_for(parts, titles) + " set to " * bool(equals)
        elif table:
            words = _TABLE_WORDS.get(table, table.replace("_", " "))
        elif bare in ASSERTIONS:
            return ASSERTIONS[bare]
        elif bare in _FIELDS and bare not in titles:
            words = words_for([bare])
        else:
            return match[0]
        before = text[: match.start()]
        if re.search(r"(?i)\b(an?|the|its|their|no|own|fitted) $", before):
            return words
        return f"the {words}" if before else f"The {words}"

    text = _KEY.sub(word, text)
    for name, title in titles.items():
        if title != name:
            pattern = rf"\b[Pp]roject {re.escape(name)}(?![\w-])"
            text = re.sub(pattern, f"“{title}”".replace("\\", r"\\"), text)
    return text


def label_for(key: str, titles: Mapping[str, str] | None = None) -> str:
    """Return a dotted key in words that head a row or a column."""
    return capitalised(words_for(parts, titles)) if (parts := key_parts(key)) else key


def capitalised(text: str) -> str:
    return text[:1].upper() + text[1:]


def advice_for(appraisals: Mapping[str, Appraisal]) -> list[str]:
    """Return what the modeller must give for each project to have a verdict."""
    standings = {
        name: standing_of(appraisal) for name, appraisal in appraisals.items() if not appraisal.closure
    }
    advice = [
        f"Project {name} has no cost, and so no verdict. If it has one, give projects.{key_part(name)}.cost."
        for name, standing in standings.items()
        if standing is Standing.NO_COST
    ]
    if Standing.NOT_COSTED in standings.values():
        advice.append("For an NPV and a verdict, add [appraisal], with a discount_rate and operating_years.")
    return advice
