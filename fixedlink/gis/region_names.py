"""What a reader calls each region."""

import pandas as pd


def region_names(regions: pd.DataFrame) -> pd.Series:
    """Return the names, or else the ids. Regions that share a name have their ids beside it."""
    if "name" not in regions:
        return regions["region"]
    names = regions["name"].astype(str)
    return names.mask(names.duplicated(keep=False), names + " (" + regions["region"].astype(str) + ")")
