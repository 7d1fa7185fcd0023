"""What each project is, in the study's words or else from its keys."""

from collections.abc import Iterator

from fixedlink.errors import listing
from fixedlink.keys.geography import Close
from fixedlink.keys.meanings import words_for
from fixedlink.keys.study import ProjectKeys, Study
from fixedlink.results.ranking import ASSERTIONS, word_assertions
from fixedlink.results.results import Description


def describe_projects(study: Study) -> dict[str, Description]:
    return {
        name: Description(
            project.title.strip() or name, project.description.strip() or _from_keys(study, project)
        )
        for name, project in study.projects.items()
    }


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
    return (
        f"{'some' if selection.where else 'all'} {selection.layer} links"
        + f" in {listing(selection.periods)}" * bool(selection.periods)
    )
