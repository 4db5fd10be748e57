"""``epicross list``."""

from __future__ import annotations

import json as json_format

from epicross._cli.shared import JsonOption
from epicross.scenarios import catalogue


def command(json: JsonOption = False) -> None:
    """List the scenarios that ship with epicross."""
    titles = catalogue.titles()
    if json:
        entries = [{"name": name, "title": title} for name, title in titles.items()]
        print(json_format.dumps({"scenarios": entries}))
        return
    width = max(map(len, titles))
    for name, title in titles.items():
        print(f"{name:<{width}}  {title}")
