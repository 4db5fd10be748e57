"""The command line. Each command is a thin shell over the public function of the same name.

Command modules import that function only when called, so that ``--help`` answers at once.
"""

from __future__ import annotations

import atexit
import gc
import sys
import warnings
from collections.abc import Sequence
from importlib import import_module
from typing import Annotated

import typer

from epicross import __version__
from epicross._cli.bars import bars
from epicross._cli.shared import BAD_INPUT
from epicross.model.errors import EpicrossError, EpicrossWarning
from epicross.model.progress import shown_on

_COMMANDS = (
    "list", "show", "new", "convert", "run", "trace", "analyze", "compare", "extinction", "sweep",
    "sensitivity", "fit", "reproduce", "explore",
)  # fmt: skip

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)
for _name in _COMMANDS:
    app.command(_name)(import_module(f"{__name__}.{_name}_command").command)


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"epicross {__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    """Run one epidemic model as an ODE, an exact stochastic process and agents, and compare them.

    Exit status: 0 done, 1 a check disagrees, 2 bad input, 3 inconclusive.
    """


def main(arguments: Sequence[str] | None = None) -> None:
    """Run the command line, turning our errors and warnings into short messages."""
    if arguments is None:
        # Imports make many objects and little garbage; collecting it is a third of a short command.
        gc.set_threshold(200_000)
        atexit.register(gc.freeze)
    arguments = list(sys.argv[1:] if arguments is None else arguments)
    with warnings.catch_warnings(), shown_on(bars if sys.stderr.isatty() else None):
        warnings.simplefilter("default", EpicrossWarning)
        warnings.showwarning = lambda message, *_, **__: print(
            f"warning: {message}", file=sys.stderr
        )
        try:
            app(arguments, prog_name="epicross", obj=arguments)
        except EpicrossError as error:
            print(f"error: {error}", file=sys.stderr)
            sys.exit(BAD_INPUT)
