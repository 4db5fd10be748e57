"""The options that settle what a table leaves ambiguous, for every command that reads one."""

from __future__ import annotations

from typing import Annotated

import typer

DecimalOption = Annotated[
    str | None,
    typer.Option("--decimal", metavar="point|comma", help="The table's decimal mark, if in doubt."),
]
DateOrderOption = Annotated[
    str | None,
    typer.Option("--date-order", metavar="dmy|mdy|ymd", help="How to read 03/04/2009."),
]
EncodingOption = Annotated[
    str | None,
    typer.Option("--encoding", help="The table's code page, if not Unicode or Windows-1252."),
]
SheetOption = Annotated[
    str | None, typer.Option("--sheet", help="The name or number of the workbook's sheet.")
]
