"""How soon the command line answers: at its start, and at Ctrl-C."""

from __future__ import annotations

import os
import signal
import subprocess
import sys
import tempfile
import time

from harness import table, timed, write_section

COMMAND = [sys.executable, "-m", "epicross"]
QUIET = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}


def start_up(arguments: str, repeats: int = 5) -> list[float]:
    timing = timed(lambda: subprocess.check_call([*COMMAND, *arguments.split()], **QUIET), repeats)
    return [timing.wall, timing.cpu]


def answer_to_interrupt(arguments: str) -> float:
    def hear_interrupts() -> None:
        signal.signal(signal.SIGINT, signal.SIG_DFL)

    command = [*COMMAND, *arguments.split()]
    with subprocess.Popen(command, preexec_fn=hear_interrupts, **QUIET) as process:
        time.sleep(8)
        process.send_signal(signal.SIGINT)
        started = time.perf_counter()
        if process.wait() != 130:
            raise SystemExit(f"epicross {arguments} ended with status {process.returncode}")
        return time.perf_counter() - started


def main() -> None:
    with tempfile.TemporaryDirectory() as cache:
        os.environ["EPICROSS_CACHE"] = cache
        starts = [
            ["`epicross --help`", *start_up("--help")],
            ["`epicross list`", *start_up("list")],
            ["`epicross run textbook/sir`, the first ever", *start_up("run textbook/sir", 1)],
            ["`epicross run textbook/sir`, again", *start_up("run textbook/sir")],
            ["`epicross run textbook/seir`, a new model", *start_up("run textbook/seir", 1)],
        ]
        interrupts = [
            [f"`epicross {arguments}`", answer_to_interrupt(arguments)]
            for arguments in (
                "run textbook/sir --runs 1000000",
                "run textbook/sir --runs 1 --scale 1000000",
                "run textbook/sir --runs 1000 --engine mesa",
            )
        ]
    write_section(
        "Start-up and Ctrl-C",
        __file__,
        table(["", "wall s", "CPU s"], starts),
        table(["Interrupted after 8 s", "wall s until it has exited"], interrupts),
    )


if __name__ == "__main__":
    main()
