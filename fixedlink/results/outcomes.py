"""Set a project's forecast beside the counts that were taken after it opened."""

import numpy as np
import pandas as pd

from fixedlink.coupling.do_minimum import BaseYear
from fixedlink.coupling.routing import loading
from fixedlink.coupling.system import State
from fixedlink.results.fit_statistics import difference_percent
from fixedlink.supply.observed.outcomes import OutcomeCounts


def outcome_table(outcomes: OutcomeCounts, base_year: BaseYear, before: State, after: State) -> pd.DataFrame:
    counts, labels, growth = outcomes.sheet.counts, outcomes.sheet.labels, outcomes.growth
    forecast, base = growth * counts.modelled(loading(after)), np.full((2, counts.observed.size), np.nan)
    if outcomes.earlier and (counted := outcomes.from_earlier.sum(axis=1) > 0).any():
        earlier = outcomes.earlier.observed, outcomes.earlier.modelled(loading(base_year.state))
        base[:, counted] = [(outcomes.from_earlier @ values)[counted] for values in earlier]
    keys = labels.filter(["link_id", "layer", "direction", "period", "vehicle"])
    figures = keys.assign(
        own=outcomes.works != "",
        works=outcomes.works,
        count=counts.observed,
        forecast=forecast,
        do_minimum=growth * counts.modelled(loading(before)),
        difference_percent=difference_percent(forecast, counts.observed),
        base_count=base[0],
        base_modelled=base[1],
        length_km=outcomes.length_km,
    )
    return figures.join(labels.drop(columns=[*keys, "area"]))
