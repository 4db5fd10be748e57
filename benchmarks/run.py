"""Run every benchmark, or those named, each in a process of its own."""

from __future__ import annotations

import os
import subprocess
import sys
from pathlib import Path

HERE = Path(__file__).resolve()
FIRST = ("counts", "individuals", "scaling", "leaping", "responsiveness")
# These two have `make` targets of their own: one takes long, and one needs outside files.
APART = ("calibrate", "dsmts")


def scripts() -> list[str]:
    """Name the scripts that write a section of the page, in the page's order."""
    found = {
        path.stem
        for path in HERE.parent.glob("*.py")
        if path.stem not in (HERE.stem, "harness", *APART)
        and "write_section(" in path.read_text("utf-8")
    }
    return [*(name for name in FIRST if name in found), *sorted(found - {*FIRST})]


def main() -> None:
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "1", "MPLBACKEND": "agg"}
    failed = []
    for name in sys.argv[1:] or scripts():
        print(f"Running {name}", file=sys.stderr, flush=True)
        if subprocess.call([sys.executable, HERE.with_name(f"{name}.py")], env=environment):
            failed.append(name)
    if failed:
        raise SystemExit(f"These failed: {', '.join(failed)}")


if __name__ == "__main__":
    main()
