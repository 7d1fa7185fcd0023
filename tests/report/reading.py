"""What a client reads of a page, and the words in it that are only the modeller's."""

import re
from html import unescape

from fixedlink.keys.study import ProjectKeys, Study

_TABLES = "|".join(Study.model_fields)
_SIGNS = (
    rf"(?<![\w.])(?:{_TABLES})\.(?!csv|shp|gpkg|geojson)[a-z_]+",
    rf"\[(?:{_TABLES})\]",
    rf"\b(?:{'|'.join(key for key in ProjectKeys.model_fields if '_' in key)}|\w+_per_\w+|preload_\w+)\b",
    r"\b(?:summary\.json|fitted\.\w+|fit_\w+\.csv|runs\.csv|failures\.csv|fixedlink (?:run|check))| --\w+",
    r"(?<=\. )(?:Raise|Lower|Give|Check|Add|Set|Delete|Write|Use|Correct|Try) \w+",
)


def modellers_words(text):
    return re.findall("|".join(_SIGNS), text)


def client_text(html):
    body = html[html.index("<body>") : html.index('<section id="modeller"')]
    body = re.sub(r"(?s)<(script|nav)\b.*?</\1>", "", body)
    return " ".join(unescape(re.sub(r"<[^>]*>", " ", body)).split())
