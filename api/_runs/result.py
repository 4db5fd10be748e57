"""The result of ``run``."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from epicross import __version__
from epicross._blocks import Block, Figure, Heading, Table, Text, cell_text
from epicross._result import Result
from epicross._runs.options import ODE, Options
from epicross.comparison.engines import ENGINES
from epicross.model.codegen import Floats
from epicross.model.errors import require_known, warn
from epicross.model.scenario import Scenario
from epicross.stochastic.executor import Scheduler
from epicross.stochastic.statistics import LEVELS, Statistics

if TYPE_CHECKING:
    import pandas as pd

    from epicross._figures.style import AxesLike

_MOST_ROWS = 60
_MOST_PANELS = 12


@dataclass(frozen=True, repr=False, eq=False)
class Simulation(Result):
    """The runs of one engine. Its tables have a column for each output.

    The outputs are the compartments, any cumulative counts, and the definitions.

    Attributes:
        scenario: What was run.
        events: How many events the runs took in all; 0 for the ODE.
        notes: What was approximated or left out.
        out: The file that holds the paths, if there is one.
        version: The release of epicross that made the runs.
    """

    scenario: Scenario
    events: int
    notes: tuple[str, ...]
    _options: Options
    _names: tuple[str, ...]
    _statistics: Statistics
    _paths: Callable[[], pd.DataFrame]
    out: Path | None = None
    version: str = __version__

    @property
    def engine(self) -> str:
        """The engine's name."""
        return self._options.engine

    @property
    def runs(self) -> int:
        """How many runs there are; 1 for the ODE."""
        return self._options.runs

    @property
    def seed(self) -> int | None:
        """The seed that was given or drawn; None for the ODE."""
        return self._options.seed

    @property
    def times(self) -> Floats:
        """The output times."""
        return self._options.times

    @cached_property
    def mean(self) -> pd.DataFrame:
        """The mean over the runs, by time."""
        return self._frame(self._statistics.mean)

    @cached_property
    def sd(self) -> pd.DataFrame:
        """The sample standard deviation over the runs, by time."""
        return self._frame(self._statistics.sd)

    @cached_property
    def quantiles(self) -> pd.DataFrame:
        """The 2.5%, 25%, 50%, 75% and 97.5% points by time: ``quantiles["I", 0.975]``."""
        import pandas as pd

        columns = pd.MultiIndex.from_product([self._names, LEVELS], names=["output", "level"])
        values = np.moveaxis(self._statistics.quantiles, 0, -1).reshape(len(self.times), -1)
        return pd.DataFrame(values, pd.Index(self.times, name="time"), columns)

    @cached_property
    def paths(self) -> pd.DataFrame:
        """Every run, with the columns ``run``, ``time`` and one for each compartment.

        A large ensemble is not held in memory: it is read from `out`, or else simulated again.
        """
        return self._paths()

    def replay(
        self,
        *,
        out: str | PathLike[str] | None = None,
        resume: bool = False,
        workers: int | None = None,
        scheduler: Scheduler = None,
    ) -> Simulation:
        """Run the same scenario, options and seed again. The arguments are those of ``run``."""
        from epicross._run import run

        if self.version != __version__:
            warn(f"epicross {self.version} made these runs, so {__version__} may give others.")
        options = self._options
        return run(
            options.scenario,
            engine=options.engine,
            runs=options.runs,
            points=options.points,
            seed=options.seed,
            tally=options.tally,
            definitions=options.definitions,
            force=True,
            out=out,
            resume=resume,
            workers=workers,
            scheduler=scheduler,
        )

    def plot(self, ax: AxesLike | None = None, *, outputs: Sequence[str] = ()) -> AxesLike:
        """Draw the mean with the central 50% and 95% of the runs, and return the axes.

        Args:
            ax: One axes for all the outputs, or one for each; by default a new figure.
            outputs: What to draw; by default the compartments, or the first 12.
        """
        from epicross._figures.run import draw_runs

        chosen = [outputs] if isinstance(outputs, str) else list(outputs)
        for name in chosen:
            require_known(name, self._names, "output")
        return draw_runs(self, chosen or self.scenario.model.compartments[:_MOST_PANELS], ax)

    def to_dict(self) -> dict[str, Any]:
        return super().to_dict() | {"version": self.version}

    def _frame(self, values: Floats) -> pd.DataFrame:
        import pandas as pd

        return pd.DataFrame(values, pd.Index(self.times, name="time"), list(self._names))

    def _payload(self) -> dict[str, Any]:
        statistics, options = self._statistics, self._options
        quantiles = (dict(zip(LEVELS, each.T, strict=True)) for each in statistics.quantiles.T)
        return {
            "engine": self.engine,
            "approximate": self._approximate,
            "runs": self.runs,
            "seed": self.seed,
            "tally": options.tally,
            "definitions": options.definitions,
            "events": self.events,
            "notes": self.notes,
            "times": self.times,
            "mean": dict(zip(self._names, statistics.mean.T, strict=True)),
            "sd": dict(zip(self._names, statistics.sd.T, strict=True)),
            "quantiles": dict(zip(self._names, quantiles, strict=True)),
        }

    @property
    def _approximate(self) -> bool:
        return self.engine != ODE and not ENGINES[self.engine].exact

    def _blocks(self) -> Iterator[Block]:
        yield Heading(self.scenario.title)
        unit = self.scenario.time_unit
        span = f"to t = {cell_text(self.scenario.until)}" + (f" ({unit})" if unit else "")
        if self.engine == ODE:
            yield Text(f"The ODE, {span}.")
        else:
            yield Text(
                f"{self.runs:,} {'run' if self.runs == 1 else 'runs'} of {self.engine} "
                f"({'approximate' if self._approximate else 'exact'}), {span}, with seed "
                f"{self.seed}: {self.events:,} events."
            )
        yield from map(Text, self.notes)
        yield self._table()
        if len(self._names) > _MOST_ROWS:
            yield Text(f"--json has the other {len(self._names) - _MOST_ROWS:,} outputs.")
        spread = "The mean, with the central 50% and 95% of the runs."
        yield Figure(self.plot, spread if self.runs > 1 else "The path of each compartment.")
        if self.out:
            yield Text(f"The paths are in {self.out}, and their provenance in {self.out}.json.")

    def _table(self) -> Table:
        mean, sd, quantiles = self._statistics.mean, self._statistics.sd, self._statistics.quantiles
        # A quantity that is level but for rounding peaks at the start.
        known = np.where(np.isfinite(mean), mean, -np.inf)
        peaks = np.isclose(known, known.max(axis=0), rtol=1e-9, atol=0).argmax(axis=0)
        highest = np.take_along_axis(mean, peaks[None], axis=0)[0]
        if self.runs == 1:
            columns = {"start": mean[0], "end": mean[-1], "peak": highest}
        else:
            columns = {"start": mean[0], "mean at end": mean[-1], "sd": sd[-1]}
            columns |= {"2.5%": quantiles[0, -1], "97.5%": quantiles[-1, -1]}
            columns |= {"peak of mean": highest}
        columns["at t"] = self.times[peaks]
        rows = zip(self._names, *(values.tolist() for values in columns.values()), strict=True)
        return Table(("output", *columns), list(rows)[:_MOST_ROWS])
