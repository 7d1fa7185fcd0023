"""A study's arrays and solved states, for tests that look inside a run."""

from fixedlink.errors import Log
from fixedlink.study.prepare import prepare, prepare_projects


def prepared_project(inputs, name, log=None):
    log = log or Log()
    return prepare_projects(prepare(inputs, log), inputs, log)[name]


def base_year_of(prepared, log=None):
    return prepared.transport.solve_base_year(prepared.model, log or Log()).state


def compared(inputs, name):
    """The transport model, and the states without and with a project, which starts from the base year."""
    prepared = prepare(inputs, Log())
    project = prepare_projects(prepared, inputs, Log())[name]
    start = project.transport.solve_base_year(prepared.model, Log()).state
    return project.transport, *project.transport.compare(start, project.do_something, Log())
