"""Print the tables of docs/model/estimation.md on Japan: `python benchmarks/miyagi.py STUDY`"""

import sys

import pandas as pd

import fixedlink

ICEBERG = {"economy.trade_cost": "iceberg"}
HELD = ICEBERG | {"economy.margin.within_regions": False}
INVERSE = HELD | {"economy.margin.form": "inverse"}
RUNS = {
    "Default": {},
    "Power": ICEBERG,
    "Power, held": HELD,
    "Exponential": ICEBERG | {"economy.margin.form": "exponential"},
    "Exponential, held": HELD | {"economy.margin.form": "exponential"},
    "Inverse, held": INVERSE,
    "Inverse, held, his modes": INVERSE | {"choice.mode": "delivered_ces"},
}
PREFECTURES = ("Toyama", "Ishikawa", "Gifu", "Aichi", "Mie")
TABLE_3 = {  # Miyagi (2001), in billion yen a year
    "Hokkaido": 5.5,
    "Tohoku": 6.2,
    "Kanto": 52.2,
    "Chubu": 27.6,
    **dict(zip(PREFECTURES, (4.9, 6.2, 8.2, 6.8, 1.5), strict=True)),
    "Kinki": 20.4,
    "Chugoku": 6.0,
    "Shikoku": 2.9,
    "Kyushu": 9.9,
    "Okinawa": 0.9,
    "Japan": 131.5,
}
FITS = {"home_sales": "Home sales", "trade": "Trade", "trade_between": "Trade between blocks"}


def number(value: float, digits: int = 1) -> str:
    return f"{value:,.{digits}f}".replace("-", "−")


def label(place: str) -> str:
    return f"&emsp;{place}" if place in PREFECTURES else "**Japan**" if place == "Japan" else place


def gains(results: fixedlink.Results) -> dict[str, str]:
    (project,) = results.projects.values()
    summary, regions = project.summary, project.regions
    ev = dict(zip(regions["region"], regions["ev"], strict=True))
    ev |= dict(zip(project.groups["group"], project.groups["ev"], strict=True)) | {"Japan": summary["ev"]}
    return {label(place): number(ev[place] / 1e9) for place in TABLE_3} | {
        "Direct benefit, private trips included": number(summary["direct_benefit"] / 1e9),
        "BCR with the wider impact": number(summary["bcr_with_wider"], 2),
    }


def fit(results: fixedlink.Results) -> dict[str, str]:
    table = results.tables["fit"]
    whole = table[table["sector"].isna()].set_index("quantity")
    between = whole.loc["trade_between"]
    return {
        name: f"{whole.correlation[key]:.3f}; {whole.error_percent[key]:.0f}%" for key, name in FITS.items()
    } | {"Trade between blocks, over that observed": number(between.modelled / between.observed, 2)}


def show(title: str, columns: dict[str, dict[str, str]]) -> None:
    table = pd.DataFrame(columns).fillna("")
    for row in ([title, *table], ["---"] * (len(columns) + 1), *table.itertuples()):
        print("|", " | ".join(row), "|")
    print()


if __name__ == "__main__":
    columns, fits, rates = {}, {}, {}
    for name, keys in RUNS.items():
        results = fixedlink.run(sys.argv[1], overrides=keys)
        columns[name] = gains(results)
        print(name, columns[name][label("Japan")], file=sys.stderr)
        if keys and (form := name.partition(",")[0]) not in fits:
            fits[form] = fit(results)
            rates[form] = {
                row.sector: "at its bound"
                if row.at_bound
                else f"{row.margin_rate:.5g} ± {row.margin_standard_error:.3g}"
                for row in results.tables["decay"].itertuples()
            }
    columns["Miyagi, table 3"] = {label(place): number(value) for place, value in TABLE_3.items()}
    show("EV, billion yen a year", columns)
    show("By sector and block: correlation; error", fits)
    show("Rate, and its standard error", rates)
