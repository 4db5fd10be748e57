"""What a user can say about a table that its content leaves open."""

from __future__ import annotations

from dataclasses import dataclass

from epicross.model.errors import require_known

DATE_ORDERS = ("dmy", "mdy", "ymd")
DECIMAL_MARKS = {"point": ".", "comma": ",", ".": ".", ",": ","}


@dataclass(frozen=True)
class TableOptions:
    """Settles what a table leaves ambiguous. None means that the content decides.

    Attributes:
        decimal: ``"point"`` or ``"comma"``, or the mark itself: whether 1.234 is near 1 or 1234.
        date_order: ``"dmy"``, ``"mdy"`` or ``"ymd"``: whether 03/04/2009 is in April or March.
        encoding: The code page of a text file that is neither Unicode nor Windows-1252.
        sheet: The name or number, from 1, of a workbook's sheet.
    """

    decimal: str | None = None
    date_order: str | None = None
    encoding: str | None = None
    sheet: str | int | None = None

    def __post_init__(self) -> None:
        if self.decimal is not None and self.decimal not in DECIMAL_MARKS:
            require_known(str(self.decimal), ("point", "comma"), "decimal mark")
        if self.date_order is not None:
            require_known(str(self.date_order), DATE_ORDERS, "date order")

    @property
    def mark(self) -> str | None:
        """The decimal mark, if one was given."""
        return None if self.decimal is None else DECIMAL_MARKS[self.decimal]
