"""Writes the inner loop of `ssa` for one model: many runs side by side, with no branches."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Sequence, Set
from dataclasses import dataclass
from functools import cache
from importlib.resources import files
from itertools import pairwise

import jinja2

from epicross.model.codegen import Emitter
from epicross.model.expressions import Apply, Expr, Name, Number
from epicross.model.model import Model
from epicross.stochastic import plan
from epicross.stochastic.draws import STREAM_WORDS
from epicross.stochastic.shares import is_fixed

LANES = 32
_LEAST_BLOCK = 5


@dataclass(frozen=True)
class _Step:
    """A counter's step: `first`, replaced by each later value once the pick passes that sum."""

    first: float
    later: list[tuple[int, float]]


def source(layout: plan.Layout, model: Model, signed: Set[str]) -> str:
    """Return the source of a model's loop, given the parameters that may be negative."""
    shares = layout.shares
    emitter = Emitter({name: f"x{place}" for place, name in enumerate(model.compartments)})
    for expr in fixed_parts(shares.all, model):
        emitter.bind(expr, _cell(layout.assembler.row(expr)))
    values = [emitter.emit(share) for share in shares.all]
    # An event in doubt changes nothing until it has been looked at.
    in_doubt = [0] if shares.doubtful else []
    return _template().render(
        lanes=LANES,
        rows=plan,
        cell=_cell,
        stream=", ".join(f"words[{word * LANES} + lane]" for word in range(STREAM_WORDS)),
        counters=range(plan.COUNTERS, plan.COUNTERS + len(layout.steps)),
        lines=emitter.lines,
        shares=values,
        block_size=max(_LEAST_BLOCK, math.isqrt(len(values))),
        signed=[emitter.emit(share) for share in shares.all if _may_be_negative(share, signed)],
        steps=[_step([*steps, *in_doubt]) for steps in layout.steps.tolist()],
        last_sure=len(shares.sure) - 1 if shares.doubtful else None,
    )


def _cell(row: int) -> str:
    return f"cells[{row * LANES} + lane]"


def fixed_parts(exprs: Iterable[Expr], model: Model) -> Iterator[Expr]:
    """Yield the largest subexpressions that no event changes. The tape works these out."""
    waiting, seen = list(exprs), set()
    while waiting:
        if (expr := waiting.pop()) not in seen:
            seen.add(expr)
            if is_fixed(expr, model):
                yield expr
            elif isinstance(expr, Apply):
                waiting += expr.args


def _may_be_negative(expr: Expr, signed: Set[str]) -> bool:
    match expr:
        case Number(value):
            return value < 0
        case Name(name):
            return name in signed
        case Apply("if", (_, *args)) | Apply("+" | "*" | "/" | "min" | "max", args):
            return any(_may_be_negative(arg, signed) for arg in args)
    return True


def _step(by_share: Sequence[int]) -> _Step:
    pairs = enumerate(pairwise(by_share))
    return _Step(float(by_share[0]), [(k, float(new)) for k, (old, new) in pairs if new != old])


@cache
def _template() -> jinja2.Template:
    text = files("epicross.stochastic").joinpath("lanes.py.jinja").read_text(encoding="utf-8")
    environment = jinja2.Environment(
        trim_blocks=True, lstrip_blocks=True, undefined=jinja2.StrictUndefined
    )
    return environment.from_string(text)
