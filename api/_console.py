"""Results as text for a terminal."""

from __future__ import annotations

import io
from collections.abc import Iterable
from numbers import Number

import rich.box
import rich.table
import rich.text
from rich.console import Console

from epicross._blocks import Block, Code, Heading, Table, Text, cell_text

_COLOURS = {"agrees": "green", "finite_size": "cyan", "inconclusive": "yellow", "disagrees": "red"}
_PIPE_WIDTH = 110


def print_blocks(blocks: Iterable[Block], console: Console | None = None) -> None:
    """Print to `console`, or to standard output."""
    console = console or Console()
    if not console.is_terminal:
        console.width = _PIPE_WIDTH
    gap = False
    for block in blocks:
        if not isinstance(block, Heading | Text | Code | Table):
            continue
        if gap:
            console.print()
        _print(block, console)
        gap = not isinstance(block, Heading)


def as_text(blocks: Iterable[Block]) -> str:
    """Return what would be printed, without colour."""
    buffer = io.StringIO()
    print_blocks(blocks, Console(file=buffer, force_terminal=False, force_jupyter=False))
    return "\n".join(line.rstrip() for line in buffer.getvalue().splitlines())


def _print(block: Heading | Text | Code | Table, console: Console) -> None:
    match block:
        case Heading(text, verdict):
            console.print(rich.text.Text(text, style=f"bold {_COLOURS.get(verdict or '', '')}"))
        case Text(text):
            console.print(rich.text.Text(text))
        case Code(text):
            console.print(rich.text.Text(text), soft_wrap=True)
        case Table():
            console.print(_table(block))


def _table(block: Table) -> rich.table.Table:
    table = rich.table.Table(box=rich.box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for position, name in enumerate(block.columns):
        cells = [row[position] for row in block.rows]
        numeric = any(isinstance(cell, Number) and not isinstance(cell, bool) for cell in cells)
        table.add_column(
            rich.text.Text(name), justify="right" if numeric else "left", overflow="fold"
        )
    for row in block.rows:
        texts = map(cell_text, row)
        table.add_row(*(rich.text.Text(text, style=_COLOURS.get(text, "")) for text in texts))
    return table
