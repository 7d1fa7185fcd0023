"""What each project is, in the study's words or else from its keys, and whether it can be ranked."""

from collections.abc import Iterator

from fixedlink.appraisal.appraisal import Appraisal
from fixedlink.errors import listing
from fixedlink.keys.geography import Close
from fixedlink.keys.meanings import words_for
from fixedlink.keys.study import ProjectKeys, Study
from fixedlink.results.results import Description

ASSERTIONS = {
    "barrier_kept": "a change in the border barrier",
    "productivity": "a change in productivity",
    "endowments": "a change in the supply of labour or capital",
    "taxes": "a change in taxes",
    "transfers": "transfers between households",
}


def describe_projects(study: Study) -> dict[str, Description]:
    return {
        name: Description(
            project.title.strip() or name, project.description.strip() or _from_keys(study, project)
        )
        for name, project in study.projects.items()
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


def _from_keys(study: Study, project: ProjectKeys) -> str:
    if project.together:
        parts = (study.projects[name].title or name for name in project.together)
        return f"It joins {' and '.join(parts)} in one project."
    *others, last = list(dict.fromkeys(_deeds(project))) or ["changes no link"]
    lead = f"For {project.days:g} day{'s' * (project.days != 1)}, it" if project.days else "It"
    return f"{lead} {', '.join(others)}{', and ' if others else ''}{last}."


def _deeds(project: ProjectKeys) -> Iterator[str]:
    if project.build:
        yield f"builds the planned links “{listing(project.build, 4)}”"
    yield from (f"adds new {add.layer} links" for add in project.add)
    yield from (f"closes {_links(close)}" for close in project.close)
    for change in project.change:
        keys = [key for key in type(change.set).model_fields if key in change.set.model_fields_set]
        yield f"changes the {' and '.join(words_for([key]) for key in keys) or 'coding'} of {_links(change)}"
    if project.skims:
        yield "changes the costs between regions"
    if project.plant_capacity:
        yield "changes the capacity of plants"
    if asserted := [key for key in project.shock_keys if key in ASSERTIONS]:
        yield f"asserts {word_assertions(asserted)}"


def _links(selection: Close) -> str:
    periods = getattr(selection, "periods", [])
    return (
        f"{'some' if selection.where else 'all'} {selection.layer} links"
        + f" in {listing(periods)}" * bool(periods)
    )
