"""Who gains from a project, and who uses it."""

from fixedlink.appraisal.checks import Outcome
from fixedlink.errors import Log
from fixedlink.keys.study import Study
from fixedlink.results.tables import Tables
from fixedlink.supply.reading import Geography
from fixedlink.supply.supply import Supply


def with_gains(
    tables: Tables, study: Study, geography: Geography, supply: Supply, outcome: Outcome, log: Log
) -> Tables:
    return tables
