"""``list``: the catalogue."""

from __future__ import annotations

import pandas as pd

from epicross.scenarios import catalogue


def list() -> pd.DataFrame:
    """Return the title of each scenario that ships with epicross, indexed by its name."""
    return pd.DataFrame(catalogue.titles().items(), columns=["name", "title"]).set_index("name")
