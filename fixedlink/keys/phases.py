"""A joint project whose parts open in different years, and what it yields until the last does."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

from pydantic import PrivateAttr

from fixedlink.appraisal.cash_flow import Benefits, Course, YearlyBenefits
from fixedlink.keys.study import ProjectKeys, Study

ByYear = Mapping[int, Benefits]
"""Each modelled year's benefits, for each unit of base-year demand."""


@dataclass(frozen=True)
class Phase:
    """The parts of a joint project that open in one year."""

    opening_year: int
    parts: tuple[str, ...]
    running: Mapping[str, float]
    """Their yearly costs and residual value, by key and in the study's prices."""
    so_far: ProjectKeys | None = None
    """They and the earlier parts, as one project. The last phase has none: that is the whole."""
    benefits: ByYear | YearlyBenefits | None = None
    """Of `so_far`, once it is solved."""
    delay_saved: Course | None = None
    """Likewise, if there are later modelled years."""


Solved = tuple[ByYear | YearlyBenefits | None, Course | None]
"""A phase's `benefits` and `delay_saved`."""


class Phased(ProjectKeys):
    """The phases are no keys of the study file, and so are kept apart from them."""

    _phases: tuple[Phase, ...] = PrivateAttr(default=())

    @classmethod
    def of(cls, project: ProjectKeys, phases: tuple[Phase, ...]) -> "Phased":
        phased = cls.model_construct(project.model_fields_set, **dict(project))
        phased._phases = phases
        return phased


def phases_of(project: ProjectKeys) -> tuple[Phase, ...]:
    """Return the phases in order, or none if the project opens all at once."""
    return project._phases if isinstance(project, Phased) else ()


def with_phases_solved(study: Study, solve: Callable[[Study], Solved]) -> Study:
    """Give every phase but the last its benefits. `solve` takes a study of one project."""
    projects = dict(study.projects)
    for name, project in study.projects.items():
        phases, parts = list(phases_of(project)), list[str]()
        for place, phase in enumerate(phases[:-1]):
            parts += phase.parts
            alone = study.model_copy(update={"projects": {" + ".join(parts): phase.so_far}})
            benefits, delay_saved = solve(alone)
            phases[place] = replace(phase, benefits=benefits, delay_saved=delay_saved)
        if phases:
            projects[name] = Phased.of(project, tuple(phases))
    return study.model_copy(update={"projects": projects})
