"""python-libsbml, which is optional, and a file's first checks."""

from __future__ import annotations

import re
from typing import Any
from xml.parsers import expat

from epicross.model import limits
from epicross.model.errors import InputError, Place, shorten

try:
    import libsbml
except ImportError:
    raise InputError("SBML needs python-libsbml", "Run: pip install 'epicross[sbml]'") from None

__all__ = ["libsbml", "read_document", "unsupported"]

_DECLARATION = re.compile(r"\A\s*<\?xml[^>]*\?>")


def unsupported(what: str, element: Any, fix: str = "Rewrite the model without it.") -> InputError:
    """Return the refusal of an SBML construct, by name and line."""
    return InputError(f"{what} is not supported", fix, place=Place("", element.getLine() or None))


def read_document(text: str) -> Any:
    """Parse SBML of Level 2 or 3. The document owns its parts, so it must outlive them."""
    # The text is already decoded, whatever it declares.
    lines_above = (declared[0].count("\n") if (declared := _DECLARATION.match(text)) else 0) * "\n"
    text = '<?xml version="1.0" encoding="UTF-8"?>' + lines_above + _DECLARATION.sub("", text)
    _check_xml(text)
    document = libsbml.readSBMLFromString(text)
    for number in range(document.getNumErrors()):
        if (fault := document.getError(number)).getErrorId() == libsbml.RequiredPackagePresent:
            package = re.findall(r"'([^']*)'", fault.getMessage()) or ["unknown"]
            raise unsupported(f"the package '{package[-1]}'", document)
        if (fault.isError() or fault.isFatal()) and _matters(fault):
            raise InputError(
                f"this is not valid SBML: {fault.getShortMessage()}",
                shorten(" ".join(fault.getMessage().strip().split("\n")[-1].split()), 300),
                place=Place("", fault.getLine() or None),
            )
    if document.getModel() is None:
        raise InputError("the SBML document holds no model", "Check that it is the right file.")
    if document.getLevel() < 2:
        raise unsupported("SBML Level 1", document, "Convert it to Level 2 or 3.")
    for number in range(document.getNumPlugins() if document.getLevel() > 2 else 0):
        plugin = document.getPlugin(number)
        if plugin.getPrefix() and document.getPackageRequired(plugin.getURI()):
            raise unsupported(f"the package '{plugin.getPackageName()}'", document)
    return document


def _matters(fault: Any) -> bool:
    """Say whether a fault could change the model's meaning, as one in its notes cannot."""
    message = fault.getShortMessage().lower()
    cosmetic = any(word in message for word in ("annotation", "notes", "xhtml", "metaid", "sbo"))
    cosmetic |= bool(
        re.search("package ['\"](layout|render)|RenderInformation", fault.getMessage())
    )
    return fault.getPackage() in ("", "core") and not cosmetic


def _check_xml(text: str) -> None:
    """Refuse what libsbml would spend minutes on, or overflow its stack with."""
    parser, depth = expat.ParserCreate(), 0

    def refuse(cause: str, fix: str) -> InputError:
        return InputError(cause, fix, place=Place("", parser.CurrentLineNumber))

    def enter(name: str, _attributes: object) -> None:
        nonlocal depth
        depth += 1
        if depth == 1 and name.rpartition(":")[2] != "sbml":
            raise refuse(f"this is <{shorten(name, 40)}>, not SBML", "Export the model as SBML.")
        if depth > limits.XML_DEPTH:
            raise refuse(
                f"elements are nested more than {limits.XML_DEPTH} deep", "Shorten the formula."
            )

    def leave(_name: str) -> None:
        nonlocal depth
        depth -= 1

    def entity(*_: object) -> None:
        raise refuse("XML entities are not supported", "Write out what they stand for.")

    parser.StartElementHandler, parser.EndElementHandler = enter, leave
    parser.EntityDeclHandler = entity
    try:
        parser.Parse(text, True)
    except expat.ExpatError as error:
        cause = f"this is not well-formed XML: {expat.ErrorString(error.code)}"
        raise refuse(cause, "Check that the file is whole.") from None
