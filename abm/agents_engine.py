"""The ``agents`` engine: the process of the Mesa model, in arrays and compiled."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from epicross.abm import kernel, world
from epicross.abm.ledger import Ledger
from epicross.abm.orders import UNSCREENED
from epicross.abm.outbreak import Outbreak
from epicross.abm.plan import EVENLY, GAUGES, NONE, WEIGHTINGS, Plan
from epicross.abm.process import Crowd, Process
from epicross.abm.world import Array, World
from epicross.model.actions import GONE
from epicross.model.batch import Batch, Request
from epicross.model.codegen import Emitter, Floats
from epicross.model.expressions import TIME, Expr
from epicross.model.model import Model
from epicross.model.structure import TRAITS
from epicross.stochastic.cache import Kernel, callback
from epicross.stochastic.executor import checkpoint
from epicross.stochastic.streams import subseed

_RATES = "int64(float64, CPointer(float64), CPointer(float64), CPointer(float64))"
_TURNS = 1 << 21
_BATCH = 1 << 12
_HUGE_PAGE = 1 << 21
_LOG = 1 << 16
_advance = Kernel(kernel.advance)


def simulate(request: Request, runs: range) -> Batch:
    """Simulate the numbered runs."""
    width = len(request.scenario.counts)
    columns = width + request.tally * len(request.scenario.model.transitions)
    rows = np.empty((len(runs), len(request.times), columns), np.int64)
    emptied = np.empty((len(runs), len(request.watch)))
    events = 0
    for number, run in enumerate(runs):
        process = _Arrays(request, run, rows[number])
        process.complete()
        emptied[number] = process.emptied
        events += int(process.run["events"])
    return Batch(rows[..., :width], rows[..., width:] if request.tally else None, emptied, events)


def outbreak(request: Request, run: int) -> Outbreak:
    """Return the cases of one run: the same run that `simulate` gives."""
    rows = np.empty((len(request.times), 0), np.int64)
    process = _Arrays(request, run, rows, history=True)
    process.complete()
    return Outbreak(request.scenario, process.layout, process.ledger.cases)


class _Arrays(Process):
    """Drives the kernel, and gives it more room when it asks."""

    name = "agents"
    most = 1 << (31 - world.CLASS_BITS)

    def __init__(self, request: Request, run: int, rows: Array, history: bool = False) -> None:
        scenario = request.scenario
        rng = np.random.default_rng(subseed(request.seed, "agents", run))
        super().__init__(scenario, rng, request.watch, request.stop)
        plan, places = self.plan, len(self.layout)
        fixed, addresses = _fixed_arrays(plan, scenario.model)
        channels, compartments = len(plan.channels), len(scenario.counts)
        self.counts = np.zeros(compartments)
        arguments = np.array(self.arguments)
        self.ledger = Ledger(scenario.model, plan.causes)
        self.world = World(
            **fixed,
            **self._settings(),
            **self._room_for(places + places // 16 + 16),
            run=np.zeros(1, world.RUN),
            stream=rng.bit_generator.random_raw(4),
            counts=self.counts,
            values=np.zeros(channels + len(plan.conditions) + 1),
            arguments=arguments,
            gauges=arguments[self.gauges :],
            totals=arguments[self.gauges + len(GAUGES) :],
            rates=np.zeros(channels),
            holding=np.zeros(len(plan.conditions)),
            watched=np.zeros(compartments, bool),
            populations=_populations(self.layout.sizes),
            founders=self._founders(),
            seated=_scattered(places, np.int16),
            occupants=_scattered(places, np.int32),
            vacancies=np.empty(places, np.int32),
            urns=np.array(
                [(world.CLASSES, NONE, 1, 0, by == EVENLY) for _, by in plan.urns], world.URN
            ),
            classes=np.zeros((len(plan.urns), world.CLASSES), world.CLASS),
            aims=np.zeros((len(plan.urns), world.AIMS), world.AIM),
            orders=np.empty(_BATCH + max(map(len, plan.steps)), world.ORDER),
            log=np.empty(_LOG * history, world.ENTRY),
            tallies=np.zeros(len(scenario.model.transitions)),
            times=np.array(request.times, float),
            rows=rows,
        )
        self.run = self.world.run[0]
        self.run["values"], self.run["ceilings"] = addresses
        self.run["timed"], self.run["varied"] = plan.timed, bool(scenario.structure.traits)
        self.run["start"], self.run["window"], self.run["stale"] = plan.start, 1.0, True
        self.run["particular"] = history or self.run["varied"] or bool(self.treatments)
        self._call(-math.inf)

    @property
    def now(self) -> float:  # type: ignore[override]
        return float(self.run["now"])

    def complete(self) -> None:
        """Run to the last output time, and fill every row."""
        times = self.world.times
        self._fill_rows(int(times.searchsorted(0.0, "right")))
        self.advance(float(times[-1]))
        self._fill_rows(len(times))
        self._read_log()

    def _fill_rows(self, end: int) -> None:
        rows = self.world.rows
        rows[self.run["row"] : end] = np.append(self.counts, self.world.tallies)[: rows.shape[1]]
        self.run["row"] = end

    def _run(self, until: float) -> bool:
        self.world.holding[:] = self.holding
        self.world.watched[:] = False
        self.world.watched[list(self.watched)] = True
        return self._call(until)

    def _call(self, until: float) -> bool:
        while (status := _advance(self.world, until, _TURNS)) == world.FULL:
            checkpoint()
            self._read_log()
            if self.run["slots"] == len(self.world.people) and not self.run["spare"]:
                self._grow()
        if status == world.BAD_RATE:
            raise self._rate_error()
        return bool(status == world.REACHED)

    def _read_log(self) -> None:
        self.ledger.read(self.world.log[: self.run["logged"]].tolist())
        self.run["logged"] = 0

    def _room_for(self, slots: int) -> dict[str, Array]:
        """Return the arrays whose size follows the population's. Little of them is ever touched."""
        urns, clocks = len(self.plan.urns), slots * len(self.timers)
        longest = slots // world.PAGE + 1
        weightings = [weighting for _, weighting in self.plan.urns]
        classes = sum(world.CLASSES if weighting else 1 for weighting in weightings)
        pages = len(set(weightings)) * longest + classes
        return {
            "people": _scattered(slots, world.PERSON),
            "particulars": np.empty(slots, world.PARTICULARS),
            "spare": np.empty(slots, np.int32),
            "page_tables": np.empty((longest, urns, world.CLASSES), np.int32),
            "tickets": np.empty(pages * world.PAGE, world.TICKET),
            "spare_pages": np.empty(pages, np.int32),
            "alarms": np.empty(clocks, world.ALARM),
            "alarm_of": np.full(clocks, NONE, np.int32),
        }

    def _grow(self) -> None:
        if (slots := len(self.world.people)) >= self.ceiling:
            raise self._explosion()
        larger = self._room_for(min(2 * slots, self.ceiling))
        for name, array in larger.items():
            smaller = getattr(self.world, name)
            array[: len(smaller)] = smaller
        self.world = self.world._replace(**larger)

    def _settings(self) -> dict[str, Array]:
        """Return the arrays that follow the parameters."""
        screens = self.screens
        shape = len(screens), len(self.plan.population_of)
        spreads = [*self.traits, *self.timers, *(screen.lasts for screen in screens)]
        chances = [np.multiply(screen.share, screen.positive) for screen in screens]
        return {
            "spreads": np.array(spreads, world.SPREAD),
            "screens": np.array(
                [(s.cause, s.replaces, s.leaky, s.efficacy) for s in screens], world.SCREEN
            ),
            "screen_chances": np.array(chances).reshape(shape),
            "screen_targets": np.array([s.targets for s in screens], np.int32).reshape(shape),
        }

    def _members(self, compartment: int) -> Crowd:
        return np.flatnonzero(self.world.people["state"][: self.run["slots"]] == compartment)

    def _field(self, crowd: Crowd, name: str) -> NDArray[Any]:
        records = self.world.people if name == "place" else self.world.particulars
        values: NDArray[Any] = records[name][crowd]
        return values

    def _shift(self, crowd: Crowd, target: int, cause: int, replaces: bool = False) -> None:
        for start in range(0, len(crowd), _BATCH):
            slots = crowd[start : start + _BATCH]
            orders = self.world.orders[: len(slots)]
            orders[:] = (0, GONE, target, replaces, cause, world.STAYS, UNSCREENED, NONE)
            orders["slot"] = slots
            orders["screen"][(slots == world.NEWCOMER) | replaces] = 0
            self.run["orders"] = len(slots)
            self._call(-math.inf)

    def _admit(self, compartment: int, count: int, cause: int) -> None:
        self._shift(np.full(count, world.NEWCOMER), compartment, cause)

    def _protect(self, crowd: Crowd, left: Floats, until: Floats) -> None:
        self.world.particulars["left"][crowd] = left
        self.world.particulars["protected_until"][crowd] = until

    def _retune(self, stretches: list[float]) -> None:
        self.world = self.world._replace(**self._settings())
        self.world.arguments[: self.gauges] = self.arguments[: self.gauges]
        self.run["stale"] = True
        if any(stretch != 1 for stretch in stretches):
            alarms = self.world.alarms[: self.run["alarms"]]
            stretch = np.take(stretches, alarms["clock"] % len(stretches))
            alarms["due"] += (alarms["due"] - self.now) * (stretch - 1)
            alarms[:] = alarms[np.argsort(alarms["due"], kind="stable")]
            self.world.alarm_of[alarms["clock"]] = np.arange(len(alarms))


def _scattered(size: int, dtype: DTypeLike) -> Array:
    """Return an empty array that will be read at random, and so is best on huge pages.

    Where the system has them, numpy asks for them for any block of twice their size.
    """
    length = size * np.dtype(dtype).itemsize
    if length < _HUGE_PAGE // 16:
        return np.empty(size, dtype)
    block = np.empty(length + 2 * _HUGE_PAGE, np.uint8)
    start = -block.ctypes.data % _HUGE_PAGE
    return block[start : start + length].view(dtype)


def _populations(sizes: Array) -> Array:
    populations = np.zeros(len(sizes), world.POPULATION)
    populations["first"], populations["size"] = np.cumsum(sizes) - sizes, sizes
    return populations


@lru_cache(maxsize=2)
def _fixed_arrays(plan: Plan, model: Model) -> tuple[dict[str, Array], tuple[int, int]]:
    """Return the arrays that no run alters, and the addresses of the values and the ceilings."""
    layout, compartments = plan.layout, len(model.compartments)
    ends = np.cumsum([0, *map(len, plan.steps)]).tolist()
    homes = np.full((compartments, len(WEIGHTINGS)), NONE, np.int32)
    for home, urn in plan.urns.items():
        if urn not in plan.idle_urns:
            homes[home] = urn
    given = layout.trait_columns
    columns = [given.get(name, np.full(len(layout) if given else 0, np.nan)) for name in TRAITS]
    arrays = {
        "channels": np.array(plan.channels, world.CHANNEL),
        "flows": np.array(list(zip(ends, ends[1:], plan.transition_of, strict=False)), world.FLOW),
        "steps": np.array([step for steps in plan.steps for step in steps], world.STEP),
        "homes": homes,
        "population_of": np.array(plan.population_of, np.int32),
        "timer_flows": np.array(plan.timer_flows, np.int32).reshape(-1, compartments),
        "movers": np.array(plan.movers, bool).reshape(-1, compartments),
        "places": np.concatenate(layout.places_of).astype(np.int32),
        "trait_columns": np.array(columns),
    }
    for name in ("spans", "routes", "contacts", "cumulative", "reach"):
        arrays[name] = array = getattr(layout, name)
        if array.nbytes < 4 * _HUGE_PAGE:
            arrays[name] = _scattered(array.size, array.dtype).reshape(array.shape)
            arrays[name][...] = array
    values = _address(plan.values, model, plan)
    return arrays, (values, _address(plan.ceilings, model, plan) if plan.timed else values)


def _address(exprs: Iterable[Expr], model: Model, plan: Plan) -> int:
    """Compile ``rates(t, x, p, out)``, and return where its machine code is."""

    def indexed(array: str, names: Sequence[str]) -> dict[str, str]:
        return {name: f"{array}[{position}]" for position, name in enumerate(names)}

    arguments = indexed("p", plan.arguments)
    emitter = Emitter({TIME.id: "t"} | indexed("x", model.compartments) | arguments)
    stores = [f"out[{position}] = {emitter.emit(expr)}" for position, expr in enumerate(exprs)]
    source = "\n    ".join(["def rates(t, x, p, out):", *emitter.lines, *stores, "return 0\n"])
    return int(callback(source, "rates", _RATES).address)
