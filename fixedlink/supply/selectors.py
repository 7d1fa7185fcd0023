"""The ids in a layer's columns, and the rows that they pick."""

import numpy as np
import pandas as pd

from fixedlink.formats.tables import absent_values, column_ids, id_keys, select

__all__ = ["absent_values", "column_ids", "id_keys", "one_spelling", "select"]


def one_spelling(ids: np.ndarray) -> np.ndarray:
    """Give the ids that differ only in case or spacing one of their spellings, whatever their order."""
    codes, distinct = pd.factorize(ids.ravel(), sort=True)
    _, first, same = np.unique(pd.factorize(id_keys(distinct))[0], return_index=True, return_inverse=True)
    return np.asarray(distinct[first[same]][codes].reshape(ids.shape))
