"""What a link is called in maps and tables."""

import pandas as pd


def given_names(links: pd.DataFrame) -> pd.Series:
    """Return the column `name`, with an empty text wherever there is none."""
    names = links.get("name", pd.Series("", links.index)).astype(object)
    return names.where(names.notna(), "").astype(str).str.strip()


def layers_and_ids(links: pd.DataFrame) -> pd.Series:
    return links["layer"].astype(str) + " " + links["link_id"].astype(str)


def link_names(links: pd.DataFrame) -> pd.Series:
    """Return each link's name, or else its layer and id."""
    names = given_names(links)
    return names.where(names != "", layers_and_ids(links))
