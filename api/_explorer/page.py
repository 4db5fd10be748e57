"""The page: Mesa's SolaraViz, with our two pictures and sliders that act at once."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import solara
from mesa.visualization import SolaraViz
from mesa.visualization.utils import update_counter

from epicross._blocks import cell_text
from epicross._explorer.session import Exhibit, ShownModel
from epicross._figures.live import course_figure, individuals_figure
from epicross.model.errors import EpicrossError

SERVED: list[Exhibit] = []
"""What this process's server shows. Solara finds its page by name, and passes it nothing."""

_component: Callable[[Callable[..., None]], Callable[..., Any]] = solara.component
# Mesa's own sliders wait for Reset, so ours replace them; its one tab has nothing to switch to.
_STYLE = """
div:has(> .sliders) { display: flex; flex-direction: column }
.sliders { order: 1 }
.v-tabs, .vue-resizable-handle, .v-sheet:has(> .v-card__text > div:empty) { display: none }
.widget-image { width: 100%; max-width: 80vh }
"""


@_component
def served_page() -> None:
    """The page of the scenario being served."""
    explorer(SERVED[0])


@_component
def explorer(exhibit: Exhibit) -> None:
    """The page of one scenario."""
    scenario, sizes = exhibit.scenario, exhibit.sizes
    values, set_values = solara.use_state(dict(scenario.parameters))
    size, set_size = solara.use_state(next(n for n, scale in sizes.items() if scale == 1))
    problem, set_problem = solara.use_state("")
    model = solara.use_reactive(solara.use_memo(lambda: exhibit.model({}, 1.0), []))

    def restart(new_values: dict[str, float], new_size: int) -> None:
        set_values(new_values)
        set_size(new_size)
        try:
            model.value = exhibit.model(new_values, sizes[new_size])
            set_problem("")
        except EpicrossError as error:
            set_problem(str(error))

    def set_parameter(name: str, value: float) -> None:
        restart(values | {name: value}, size)

    solara.Style(_STYLE)
    solara.Title(scenario.title)
    pictures = [partial(_individuals, note=exhibit.note, problem=problem), _course]
    SolaraViz(model, components=[(each, 0) for each in pictures], name=scenario.title)
    with solara.Sidebar(), solara.Card("Size and parameters", classes=["sliders"]):
        _slider(f"individuals = {size:,}", list(sizes), size, partial(restart, values))
        for name, value in values.items():
            label = f"{name} = {cell_text(value, 4)}"
            _slider(label, exhibit.choices(name), value, partial(set_parameter, name))


def _slider(label: str, choices: list[Any], value: float, choose: Callable[[Any], None]) -> None:
    solara.Text(label)
    solara.SliderInt(
        "",
        value=choices.index(value),
        on_value=lambda position: choose(choices[position]),
        max=max(len(choices) - 1, 1),
        thumb_label=False,
        disabled=len(choices) == 1,
    )


@_component
def _individuals(model: ShownModel, note: str, problem: str) -> None:
    update_counter.get()
    status = f"{model.reproduction}; t = {cell_text(model.now, 4)} {model.spec.time_unit}"
    with solara.Column():
        solara.Text(status, style="font-size: 1.2rem; font-weight: 600", classes=["status"])
        if problem:
            solara.Error(problem)
        solara.FigureMatplotlib(individuals_figure(model), format="png", dpi=110)
        solara.Text(f"Seed {model.seed}. Each reset starts another run. {note}")


@_component
def _course(model: ShownModel) -> None:
    update_counter.get()
    solara.FigureMatplotlib(course_figure(model), format="png", dpi=110)
