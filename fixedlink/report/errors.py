"""The errors of an annual benefit, in words: numerical, from sampling OD pairs, and from zoning."""

from fixedlink.appraisal.appraisal import Appraisal
from fixedlink.report.exhibits import TextRow, TextTable
from fixedlink.rounding import error_percent, money

_SOURCES = {
    "numerical": "The solver",
    "sampling": "Sampling OD pairs, at 95% confidence",
    "zoning": "Zoning: the change with other zones",
}


def measured_errors(appraisal: Appraisal) -> dict[str, float]:
    """Return those that apply, in money a year, by their sources."""
    errors = appraisal.numerical_error, appraisal.sampling_error or None, appraisal.zoning_error
    return {source: error for source, error in zip(_SOURCES, errors, strict=True) if error is not None}


def _lacks_zoning_error(appraisal: Appraisal) -> bool:
    return appraisal.clustered_zones is not None and appraisal.zoning_error is None


def _share(error: float, appraisal: Appraisal) -> str:
    benefit = 0.0 if appraisal.within_noise else abs(appraisal.annual_benefit or 0.0)
    return error_percent(error / benefit) if benefit else ""


def word_largest_error(appraisal: Appraisal, currency: str) -> str:
    if appraisal.annual_benefit is None or not (errors := measured_errors(appraisal)):
        return ""
    source = max(errors, key=errors.__getitem__)
    amount, share = money(errors[source], currency), _share(errors[source], appraisal)
    error = f"the {source} error of {amount} a year" + f" ({share})" * bool(share)
    if _lacks_zoning_error(appraisal):
        return f"The error from zoning was not measured, and may far exceed {error}."
    return f"The largest measured error in the benefit is {error}."


def error_table(appraisal: Appraisal, currency: str) -> TextTable:
    rows = [
        TextRow(_SOURCES[source], (money(error, currency), _share(error, appraisal)))
        for source, error in measured_errors(appraisal).items()
    ]
    if _lacks_zoning_error(appraisal):
        rows.append(TextRow("Zoning", ("not measured", "")))
    return TextTable("Source of error", ("A year", "Share of the benefit"), tuple(rows))
