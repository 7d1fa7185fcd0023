"""The tables and sentences of a business case: every party's account, further ratios, and toll finance."""

from typing import Any

from fixedlink.results.results import ProjectOutputs


def page_parts(project: ProjectOutputs, currency: str) -> dict[str, Any]:
    return {"finance": None}
