"""What the codes and names of the national accounts mean."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

from fixedlink.formats.framing import is_total
from fixedlink.formats.spellings import id_key

Axis = Literal["row", "column"]

# Each term is (role, whether it is the whole of that role, codes, names). The first that fits holds.
# The codes are those of the ESA, the OECD and the BEA. The ABS's clash with the ESA's, so its names decide.
_Term = tuple[str, bool, str, str]
_IMPORTS: list[_Term] = [
    ("imports", True, "p7|imp|impo|f050|f05000", r"(total )?imports( of goods and services)?( cif)?|輸入計"),
    ("imports", False, r"p7[12]?[a-z]\w*|p7[12]|mcif|madj", r"((intra|extra) eu )?imports (cif|from|of) .*"),
    ("imports", False, "", r"(intra|extra) eu imports.*|(competing|complementary) imports|輸入.*|移入"),
]
_ROWS: list[_Term] = [
    ("memo", False, "p33|p34|opn?res|adjp[67]|dp7a|emp|p51g?|t00top|t00sub", "of which.*|total of which"),
    (
        "memo",
        False,
        "p1[123]",
        "cif fob adjustments?.*|direct purchases abroad.*|purchases on the domestic.*",
    ),
    ("memo", False, "", "market output|output for own final use|(other )?non market output|employment"),
    ("gdp", True, "gdp|b1gq", "gross domestic product.*"),
    ("output", True, "p1|output|t008|t018", r"(total |gross |domestic )?(industry )?output( at .*)?"),
    ("output", True, "", "australian production|[国県都道府市域]内生産額"),
    ("total", False, "vapro", "value added producer.*"),
    (
        "value added",
        True,
        "b1g|valu|gva|t006|vabas",
        "(total )?(gross )?value added( gross| at .*| basic .*)?",
    ),
    ("value added", True, "", "粗付加価値部門計"),
    ("imports", True, "", "(total )?use of imported products.*|imported goods and services"),
    ("foreign taxes", False, "txsimpfnl", "taxes less subsidies .*paid in foreign countries"),
    ("product taxes", True, "d21m?x?d?31|txsintfnl", "taxes (less|minus) subsidies on (.* )?products.*"),
    ("taxes", True, "d29m?x?d?39|v002|v00200", "(other )?(net )?taxes (less|minus) subsidies on production"),
    ("taxes", True, "", "(other )?taxes on production.* (less|minus) .*|other net taxes on production"),
    ("taxes", False, "d29|t00otop", "other taxes on production|間接税.*"),
    ("subsidies", False, "d39|t00osub", "(less )?other subsidies on production|経常補助金"),
    ("labour", True, "d1|v001|v00100|labr", "compensation of employees|雇用者所得"),
    ("labour", False, "d11|d12", "wages and salaries|employers social contributions|賃金 俸給|社会保険料.*"),
    ("labour", False, "", "その他の給与及び手当"),
    ("business consumption", False, "", "家計外消費支出.*|宿泊 日当|交際費|福利厚生費"),
    ("capital", True, "b2gb3g|b2a3g|v003|v00300|gops", "gross operating surplus and (gross )?mixed income"),
    ("capital", True, "", "operating surplus and mixed income gross"),
    ("capital", False, "b2nb3n|b2a3n|b2[gn]|k1|p51c|cfc|nops", "(gross |net )?operating surplus.*"),
    ("capital", False, "", "consumption of fixed capital|営業余剰|資本減耗引当.*"),
    ("mixed income", False, "b3[gn]", "(gross |net )?mixed income( gross| net)?"),
    *_IMPORTS,
    ("total", False, r"p2\w*|totca|ttlintfnl|supbp|ts[bp]p|t005|t017|cpatotal", "(total )?supply at .*"),
    ("total", False, "", ".* not selected|.*intermediate (consumption|inputs?|use).*"),
]
_COLUMNS: list[_Term] = [
    ("output", True, "p1|t007|output", "(total )?(commodity|product) output.*|.*domestic output.*"),
    ("output", True, "", "[国県都道府市域]内生産額"),
    ("duties", False, "", "関税|輸入品商品税"),
    ("exports", True, "p6|f040|f04000", "(total exports|exports of goods and services)( fob)?|輸出計"),
    ("exports", False, r"p6[12]?[a-z]\w*|p6[12]|expo", "exports (of|to|fob|cross) .*|輸出.*|移輸?出|輸移出"),
    ("visitors", False, "consnonres", "direct purchases by non residents.*"),
    ("households", False, "dpabr|consabr", "direct purchases abroad.*"),
    *_IMPORTS,
    ("imports", False, "", "移輸入|輸移入|cif fob adjustments? on imports"),
    ("margins", True, "p118|ottm|t014", "(total )?trade and transport(ation)? margins"),
    (
        "margins",
        False,
        "trade|trans",
        "(distributors )?(trade|trading|transport) margins|transportation costs",
    ),
    ("product taxes", True, "d21m?x?d?31|t015", "(total )?tax(es)? less subsidies on products"),
    ("product taxes", False, "mdty|top|sub", "import duties|(tax(es)?|subsidies) on products"),
    ("households", True, "p3", "(total )?final consumption expenditure"),
    (
        "households",
        False,
        r"p3s1\w*|hfce|npishs?|ggfc|f010|f01000|f\d\dc(00)?",
        ".*consumption expenditures?.*",
    ),
    ("households", False, "", ".*消費支出.*"),
    ("investment", True, "p5", "(total )?gross capital formation"),
    (
        "inventories",
        False,
        "p52|p53|p52p53|p5m|invnt|f030|f03000",
        "(changes? in |acquisitions .*)?valuables",
    ),
    ("inventories", False, "", "changes? in (private )?inventories.*|.*在庫純増|調整項"),
    (
        "investment",
        False,
        r"p51g?|gfcf|f\d\d[senr](00)?|f020",
        ".*gross fixed capital formation.*|.*固定資本形成.*",
    ),
    ("total", False, "tfinu|tfu|tu|sup[bp]p|ts[bp]p|cpatotal|t0[01]\\d", "final uses?( .*)?|.* not selected"),
    ("total", False, "", "(total )?intermediate (consumption|demand|uses?)|.*(需要|部門)合?計"),
]
_LOOKS = {
    "imports": r"\bimport(s|ed)?\b|輸入|\b(importations?|importe|einfuhr(en)?|importaciones)\b",
    "exports": r"\b(re)?exports?\b|輸出|\b(exportations?|exporte|ausfuhr(en)?|exportaciones)\b",
    "taxes": r"\b(tax(es|ation)?|subsid(y|ies)|dut(y|ies)|tariffs?|vat|impôts|impuestos)\b|steuern|税|補助金",
    "trade": r"\b(net exports?|trade balance|balance of trade|rest of (the )?world|foreign trade)\b",
    "labour": r"\b(labou?r|wages?|salaries)\b",
    "capital": r"\b(capital|profits?|surplus|depreciation)\b",
    "inventories": r"\b(inventories|stocks)\b",
    "investment": r"\binvestment\b|capital formation",
    "households": r"\b(households?|government|consumption)\b",
}
_ASIDE = re.compile(
    r"\b(before|after|pre|post|net of|non|(in|ex)cl(uding)?|without) (tax(es)?|vat|exports?|imports?)\b"
    r"|\b(tax|duty) (free|funded|financed|exempt)\b"
    r"|\bimported (?=labou?r|workers)|(?<=labour )imported$|(?<=labor )imported$"
)
"""Words of trade or tax that only qualify something else."""
_LOOKED_FOR = {
    "row": ("taxes", "imports", "exports", "labour", "capital"),
    "column": ("exports", "imports", "taxes", "inventories", "investment", "households"),
}
_CODE = re.compile(r"(?=.*\d)[\w.&/-]{1,16}( [A-Z]\w{1,4})?|[A-Z][A-Z_-]{0,11}", re.ASCII)
_CODES_ONLY_IN_CAPITALS = ("top", "sub")  # "Top" may be the richest households
_PREFIX = re.compile(r"(cpa|ttl|dom|imp)_")


def words(text: str) -> str:
    """Return a name without its punctuation, its marks of footnotes and what stands in square brackets."""
    text = re.sub(r"\[.*\]|\(控除\)|['’]|(?<=[a-z]{4})\d$", "", id_key(text)).replace("&", " and ")
    return re.sub(r"[\W_]+", " ", text).strip()


def is_code(text: str) -> bool:
    return bool(_CODE.fullmatch(text))


def sector_key(text: str) -> str:
    """Return what a product's row and its industry's column share, as `CPA_A01` and `A01` do."""
    key = id_key(text)
    key = key[prefix.end() :] if (prefix := _PREFIX.match(key)) else key
    return re.sub(r"^d(?=\d)", "", words(key).replace(" ", "")).lstrip("0") or key


@dataclass(frozen=True)
class Heading:
    """The codes and names that head a row or a column, from the outermost to the innermost."""

    axis: Axis
    texts: tuple[str, ...]

    @property
    def label(self) -> str:
        codes = [text for text in self.texts if is_code(text) and not text.isdigit()]
        return codes[-1] if codes and (self.axis == "row" or codes[-1] in self.texts[-2:]) else self.name

    @property
    def name(self) -> str:
        names = [text for text in self.texts if not is_code(text)] or self.texts[-1:]
        return " ".join(" ".join(names).split())

    @cached_property
    def term(self) -> tuple[str, bool] | None:
        """Its role in an office's own words, and whether it is the whole of that role."""
        terms = _ROWS if self.axis == "row" else _COLUMNS
        names = [words(text) for text in [self.name, *self.texts[::-1]] if not is_code(text)]
        codes = [
            words(text).replace(" ", "")
            for text in self.texts[::-1]
            if is_code(text) or (" " not in text and words(text) not in _CODES_ONLY_IN_CAPITALS)
        ]
        # A row's code may be another office's. A column's name may run on from a heading that spans several.
        tries = [(names, 3), (codes, 2)] if self.axis == "row" else [(codes, 2), (names, 3)]
        for texts, part in tries:
            for text in filter(None, texts):
                for term in terms:
                    if re.fullmatch(str(term[part]), text):
                        spans = self.axis == "column" and text in names[2:] and text != names[1]
                        return term[0], term[1] and not spans
        return None

    @cached_property
    def role(self) -> str | None:
        """Its term's role, or else what its words look like."""
        if self.term:
            return self.term[0]
        text = _ASIDE.sub("", words(" ".join(self.texts)))
        if self.is_total:
            return "total"
        if re.search(_LOOKS["trade"], text):
            return "trade"
        return next((role for role in _LOOKED_FOR[self.axis] if re.search(_LOOKS[role], text)), None)

    @property
    def is_total(self) -> bool:
        return any(map(is_total, [*self.texts, self.name]))

    @property
    def is_ambiguous(self) -> bool:
        """Whether it names both directions of trade, or is a column that may be a tax on trade."""
        text = _ASIDE.sub("", words(self.name))
        roles = [role for role in ("imports", "exports", "taxes") if re.search(_LOOKS[role], text)]
        return not self.term and len(roles) > 1 and (self.axis == "column" or "taxes" not in roles)


def headings_of(axis: Axis, labels: Iterable[str]) -> list[Heading]:
    return [Heading(axis, (label,)) for label in labels]
