"""How long work says where it has got to, without knowing who is watching."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from contextvars import ContextVar

Advance = Callable[[float], None]
Display = Callable[[str, float | None], AbstractContextManager[Advance]]

_display: ContextVar[Display | None] = ContextVar("display", default=None)


def progress(description: str, total: float | None = None) -> AbstractContextManager[Advance]:
    """Open a task. The block calls the yielded function with each amount done."""
    display = _display.get()
    return display(description, total) if display else nullcontext(lambda amount: None)


@contextmanager
def shown_on(display: Display | None) -> Iterator[None]:
    """Send the block's tasks to `display`, or hide them."""
    token = _display.set(display)
    try:
        yield
    finally:
        _display.reset(token)
