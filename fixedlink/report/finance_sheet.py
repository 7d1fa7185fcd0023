"""A project's toll finance as a worksheet of live formulas."""

import pandas as pd
from xlsxwriter.utility import xl_col_to_name

from fixedlink.appraisal.finance import Finance
from fixedlink.report.sheet_writer import SheetWriter, column_range
from fixedlink.report.verdict import NO_VALUE
from fixedlink.results.results import ProjectOutputs
from fixedlink.results.summary import appraisal_of

_TERMS = {
    "discount_rate": ("Discount rate, nominal", "given percent"),
    "inflation": ("Inflation of costs", "given percent"),
    "indexation": ("Indexation of tolls", "given percent"),
    "debt": ("Debt at opening", "given"),
    "debt_rate": ("Interest on the debt", "given percent"),
    "debt_years": ("Years of repayment", "given"),
    "price_year": ("Price year", "plain"),
    "discount_year": ("Discount year", "plain"),
    "opening_year": ("Opening year", "plain"),
}
_CELL = {key: f"$F${row}" for row, key in enumerate(_TERMS, 5)}
_FIRST = len(_TERMS) + 7
_HEADS = ("Year", "Revenue", "Running", "Building", "Net cash", "Debt service", "Debt cover")
_REAL = ("Running, in the study's prices", "Building, in the study's prices")


def write_finance(page: SheetWriter, title: str, project: ProjectOutputs) -> None:
    finance = appraisal_of(project).finance
    assert finance is not None
    page.heading(
        title,
        "Change the yellow cells, or any year's figures in the study's prices, and the rest follows. Traffic "
        "does not: to try another toll, run the study again.",
    )
    page.row(4, ["Terms", ""], "head", 4)
    for row, (key, (label, look)) in enumerate(_TERMS.items(), 5):
        page.put(row, 4, label)
        page.put(row, 5, getattr(finance.terms, key), look)
    cash = project.tables["finance"]
    _write_years(page, finance, cash, project.tables.get("toll_revenue"))
    _write_worth(page, finance, _FIRST + len(cash) - 1)


def _write_years(page: SheetWriter, finance: Finance, cash: pd.DataFrame, tolls: pd.DataFrame | None) -> None:
    revenue = transactions = pd.DataFrame({"no class": 0.0}, cash["year"])
    if tolls is not None:
        added = tolls.assign(revenue=tolls["revenue"] - tolls["revenue_before"])
        revenue, transactions = (
            added.pivot(index="year", columns="users", values=key) for key in ("revenue", "transactions")
        )
    by_class = [f"Added revenue from {name}, in the study's prices" for name in revenue]
    heads = [*_HEADS, *_REAL, *by_class, *(f"Transactions of {name}" for name in transactions)]
    page.sheet.set_column(0, 0, 26)
    page.sheet.set_column(1, len(heads), 21)
    page.sheet.set_row(_FIRST - 2, 45)
    page.row(_FIRST - 1, heads, "head")
    last_class, cell = xl_col_to_name(len(_HEADS) + len(_REAL) + len(by_class) - 1), _CELL
    for row, year in enumerate(cash.itertuples(), _FIRST):
        prices = (1 + finance.terms.inflation) ** (year.year - finance.terms.price_year)
        real = [
            year.running / prices,
            year.building / prices,
            *revenue.loc[year.year],
            *transactions.loc[year.year],
        ]
        page.put(row, 0, year.year)
        page.row(row, real, "money", len(_HEADS))
        age, repaying = f"(A{row}-{cell['price_year']})", f"A{row}-{cell['opening_year']}"
        due = f"AND({cell['debt']}>0,{repaying}>=0,{repaying}<{cell['debt_years']})"
        formulas = {
            "revenue": f"=SUM(J{row}:{last_class}{row})*(1+{cell['indexation']})^{age}",
            "running": f"=H{row}*(1+{cell['inflation']})^{age}",
            "building": f"=I{row}*(1+{cell['inflation']})^{age}",
            "net_cash": f"=B{row}-C{row}-D{row}",
            "debt_service": f"=IF({due},-PMT({cell['debt_rate']},{cell['debt_years']},{cell['debt']}),0)",
        }
        for column, (key, formula) in enumerate(formulas.items(), 1):
            page.formula(row, column, formula, getattr(year, key), "money")
        cover = "" if pd.isna(year.debt_cover) else year.debt_cover
        page.formula(row, 6, f'=IF(F{row}>0,(B{row}-C{row})/F{row},"")', cover, "ratio")


def _write_worth(page: SheetWriter, finance: Finance, last: int) -> None:
    year, revenue, running, _, net, service, cover = (
        column_range(letter, _FIRST, last) for letter in "ABCDEFG"
    )
    cell = _CELL
    to_opening = f"(1+{cell['debt_rate']})^({cell['opening_year']}-1-{year})"
    loan_life = f"SUMPRODUCT(({service}>0)*({revenue}-{running})*{to_opening})/{cell['debt']}"
    has_debt = f"COUNT({cover})>0"
    rows = [
        (
            "Financial NPV",
            finance.npv,
            "money",
            f"=SUMPRODUCT({net}*(1+{cell['discount_rate']})^({cell['discount_year']}-{year}))",
        ),
        (
            "Financial IRR",
            finance.irr,
            "percent",
            f'=IFERROR(IRR({net},{finance.irr or 0.05:.4f}),"{NO_VALUE}")',
        ),
        ("Least debt cover", finance.least_cover, "ratio", f'=IF({has_debt},MIN({cover}),"{NO_VALUE}")'),
        ("Loan-life cover", finance.loan_life_cover, "ratio", f'=IF({has_debt},{loan_life},"{NO_VALUE}")'),
    ]
    page.row(4, ["Result", "Live", "As run"], "head")
    for row, (label, figure, look, formula) in enumerate(rows, 5):
        value = NO_VALUE if figure is None else figure
        page.put(row, 0, label)
        page.row(row, [value, value], look, 1)
        if look != "percent" or figure is not None:  # of several rates, a spreadsheet would show one
            page.formula(row, 1, formula, value, look)
