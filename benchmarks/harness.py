"""What the benchmarks share: timing, and writing one section each of docs/benchmarks.md."""

from __future__ import annotations

import os
import platform
import re
import time
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path
from typing import Any

PAGE = Path(__file__).resolve().parent.parent / "docs" / "benchmarks.md"
_OPENING = """\
# Benchmarks

`make bench` installs the peers in an environment of their own and rewrites this page; each section
names the script that writes it. Times are CPU time on one thread with compilation excluded, unless
a section says otherwise. On this shared machine times move by up to a factor of two between passes,
and ratios by about 40%. `ssa` uses vector instructions, and is slower without AVX-512.
"""


@dataclass(frozen=True)
class Timing:
    """The least CPU and wall seconds of some calls, and what the last returned."""

    cpu: float
    wall: float
    value: Any


def cpu_seconds() -> float:
    """Return the CPU time of this process and of the children that it has waited for."""
    spent = os.times()
    return time.process_time() + spent.children_user + spent.children_system


def timed(call: Callable[[], Any], repeats: int = 3) -> Timing:
    """Time the best of some calls. Call once beforehand to leave out compilation."""
    cpu, wall = [], []
    for _ in range(repeats):
        started = cpu_seconds(), time.perf_counter()
        value = call()
        cpu.append(cpu_seconds() - started[0])
        wall.append(time.perf_counter() - started[1])
    return Timing(min(cpu), min(wall), value)


def figure(value: float) -> str:
    """Write a measurement to three digits, without an exponent."""
    rounded = float(f"{value:.3g}")
    return f"{rounded:,.0f}" if abs(rounded) >= 100 else f"{rounded:.3g}"


def table(columns: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """Write a Markdown table. Floats go through `figure`."""

    def line(cells: Sequence[object]) -> str:
        texts = (figure(cell) if isinstance(cell, float) else str(cell) for cell in cells)
        return f"| {' | '.join(texts)} |"

    return "\n".join([line(columns), "|" + "---|" * len(columns), *map(line, rows)])


def named(package: str) -> str:
    """Return a package's name with its installed version."""
    return f"{package} {version(package)}"


def machine() -> str:
    """Describe the processor and the interpreter."""
    info = Path("/proc/cpuinfo")
    text = info.read_text() if info.exists() else ""
    model = re.search(r"model name\s*: (.*)", text)
    vectors = ", AVX-512" if "avx512f" in text else ", AVX2" if "avx2" in text else ""
    processor = model[1] if model else platform.machine()
    return f"{processor} ({os.cpu_count()} cores{vectors}), Python {platform.python_version()}"


def write_section(title: str, script: str, *paragraphs: str) -> None:
    """Print a section, and put it on the page in place of the one with the same title.

    Args:
        title: The section's heading.
        script: The caller's ``__file__``.
        paragraphs: Markdown text and tables.
    """
    credit = f"Measured by `python benchmarks/{Path(script).name}` on {machine()}."
    section = "\n\n".join([f"## {title}", *(text.strip() for text in paragraphs), credit])
    print(section, end="\n\n")
    text = PAGE.read_text(encoding="utf-8") if PAGE.exists() else ""
    parts = [part.strip() for part in re.split(r"^(?=## )", text, flags=re.MULTILINE)[1:]]
    sections = {part.partition("\n")[0]: part for part in parts} | {f"## {title}": section}
    PAGE.parent.mkdir(exist_ok=True)
    PAGE.write_text("\n\n".join([_OPENING.strip(), *sections.values()]) + "\n", encoding="utf-8")
