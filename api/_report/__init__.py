"""Results as HTML: a page that stands alone, or a fragment for a notebook."""

from __future__ import annotations

import base64
import io
import platform
from collections.abc import Iterable
from functools import cache
from importlib.metadata import version
from itertools import takewhile
from numbers import Number
from pathlib import Path
from typing import TYPE_CHECKING

import jinja2
from latex2mathml.converter import convert
from markupsafe import Markup

from epicross import __version__
from epicross._blocks import Figure, Heading, cell_text
from epicross._show import Overview

if TYPE_CHECKING:
    from epicross._result import Result

_LIBRARIES = ("numpy", "scipy", "numba", "mesa")
# Above this many bytes, as for a map of ten thousand cells, a bitmap is smaller and opens faster.
_LARGEST_SVG = 700_000


def page(result: Result, command: str | None) -> str:
    """Return a whole page: the summary, the model, the details, and how to repeat them."""
    scenario = result.scenario
    title = scenario.title if scenario else "epicross"
    blocks = [block for block in result._blocks() if block != Heading(title)]
    if scenario and not isinstance(result, Overview):
        opening = 1 + len(list(takewhile(lambda b: not isinstance(b, Heading), blocks[1:])))
        blocks[opening:opening] = [Heading("The model"), *Overview(scenario)._model_blocks()]
    versions = {"epicross": __version__, "Python": platform.python_version()}
    return (
        _environment()
        .get_template("page.html.jinja")
        .render(
            title=title,
            blocks=blocks,
            command=command,
            seed=getattr(result, "seed", None),
            versions=versions | {name: version(name) for name in _LIBRARIES},
            scenario=scenario.to_toml() if scenario else None,
        )
    )


def fragment(result: Result) -> str:
    """Return the text and tables for a notebook, where figures come from ``plot()``."""
    blocks = [block for block in result._blocks() if not isinstance(block, Figure)]
    return _environment().get_template("blocks.html.jinja").render(blocks=blocks)


@cache
def _environment() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent),
        autoescape=True,
        trim_blocks=True,
        lstrip_blocks=True,
        undefined=jinja2.StrictUndefined,
    )
    environment.filters |= {
        "kind": lambda block: type(block).__name__,
        "cell": cell_text,
        "numeric": _any_number,
        "image": _image,
        "mathml": _mathml,
    }
    return environment


def _any_number(cells: Iterable[object]) -> bool:
    return any(isinstance(cell, Number) and not isinstance(cell, bool) for cell in cells)


def _mathml(latex: str) -> Markup:
    # The LaTeX is ours, and a name in it has only letters, digits and underscores.
    # The empty group makes a leading sign a binary one, with its spacing.
    return Markup(convert("{}" + latex).replace('display="inline"', 'displaystyle="true"'))


def _image(block: Figure) -> str:
    """Draw a figure, and return it as a data address."""
    import matplotlib.pyplot as plt

    from epicross._figures.style import figure_of

    figure = figure_of(block.draw())
    buffer, kind = io.BytesIO(), "svg+xml"
    figure.savefig(buffer, format="svg", metadata={"Date": None})
    if buffer.tell() > _LARGEST_SVG:
        buffer, kind = io.BytesIO(), "png"
        figure.savefig(buffer, format="png", dpi=150)
    plt.close(figure)
    return f"data:image/{kind};base64,{base64.b64encode(buffer.getvalue()).decode()}"
