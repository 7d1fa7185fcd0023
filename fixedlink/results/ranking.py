"""Why a project may take no part in a ranking, and words for what it asserts."""

from fixedlink.appraisal.appraisal import Appraisal

ASSERTIONS = {
    "barrier_kept": "a change in the border barrier",
    "productivity": "a change in productivity",
    "endowments": "a change in the supply of labour or capital",
    "taxes": "a change in taxes",
    "transfers": "transfers between households",
}


def word_assertions(keys: list[str]) -> str:
    return " and ".join(ASSERTIONS.get(key, key.replace("_", " ")) for key in keys)


def why_unranked(appraisal: Appraisal) -> str:
    """Return why a project's NPV cannot be set beside the others', as a clause, or nothing if it can."""
    if appraisal.closure:
        return "it is temporary"
    if appraisal.worth is None:
        return "it has no net present value"
    if appraisal.worth.present_cost == 0:
        return "the study gives it no cost"
    if appraisal.asserted or appraisal.works_alone:
        effects = (
            word_assertions(appraisal.asserted.keys) if appraisal.asserted else "effects beyond its works"
        )
        return f"it asserts {effects}, which the model takes on trust"
    return ""
