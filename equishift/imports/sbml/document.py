"""From a file to libSBML's model of it, refusing by name whatever a smooth drift cannot represent."""

import re
from dataclasses import replace
from typing import Any
from xml.parsers import expat

import libsbml

from equishift.imports.encoding import decode
from equishift.imports.markup import xml_parser
from equishift.imports.upload import Upload, quote, quote_all

MAX_ELEMENTS = 200_000
MAX_NESTING = 100
MAX_OPERANDS = 1000

_DECLARATION = re.compile(r"\s*<\?xml[^>]*\?>")
_DECLARED_ENCODING = re.compile(rb"""\s*<\?xml[^>]*encoding\s*=\s*["']([\w.-]+)""")
_PACKAGE = re.compile(r"http://www\.sbml\.org/sbml/level3/version\d+/(\w+)/version\d+ ")
# These only draw a model or group its parts.
_HARMLESS_PACKAGES = ("layout", "render", "groups")
_HARMLESS_ERRORS = re.compile(
    r"(?i)annotation|\bnotes\b|xhtml|sboTerm|metaid|rdf|\bunits?\b|/(layout|render|groups)/"
)


def read_document(upload: Upload) -> Any:
    """Return libSBML's document. It owns the model and all its parts, so keep it while they are used."""
    upload.check_size()
    if upload.data.startswith((b"PK\x03\x04", b"\x1f\x8b", b"BZh")):
        raise upload.error("this is an archive. Unpack it, and send the model's .xml file.")
    text = _text(upload)
    _screen(upload, text)
    document = libsbml.readSBMLFromString(text)
    if document.getLevel() == 1:
        raise upload.error("this is SBML Level 1. Export the model as Level 2 or 3.")
    for error in map(document.getError, range(document.getNumErrors())):
        is_serious = (
            error.getSeverity() >= libsbml.LIBSBML_SEV_ERROR and error.getPackage() not in _HARMLESS_PACKAGES
        )
        detail = " ".join(error.getMessage().strip().split("\n")[-1].split())
        if is_serious and not _HARMLESS_ERRORS.search(f"{error.getShortMessage()} {detail}"):
            raise upload.error(
                f"line {error.getLine()} is not valid SBML. {error.getShortMessage()}: {detail[:300]} Mend "
                "it, or export the model again."
            )
    if document.getModel() is None:
        raise upload.error("the document has no model. Export the model again.")
    _refuse_unrepresentable(upload, document.getModel())
    return document


def _text(upload: Upload) -> str:
    """Return the file as libSBML takes it, under a declaration of UTF-8."""
    if (declared := _DECLARED_ENCODING.match(upload.data[:200])) and not upload.dialect.encoding:
        name = declared[1].decode()
        if not name.lower().startswith("utf"):
            upload = replace(upload, dialect=replace(upload.dialect, encoding=name))
    text, _ = decode(upload)  # Ids and numbers are ASCII, so a wrong guess only misspells a label.
    declaration = _DECLARATION.match(text)
    skipped = declaration[0] if declaration else ""
    return '<?xml version="1.0" encoding="UTF-8"?>' + "\n" * skipped.count("\n") + text[len(skipped) :]


def _screen(upload: Upload, text: str) -> None:
    """Check the size, the nesting and the packages before libSBML, which recurses, sees the text."""
    children: list[int] = [0]
    names: list[str] = []
    elements = 0

    def start(name: str, attributes: dict[str, str]) -> None:
        nonlocal elements
        local = name.rpartition(" ")[2]
        if not names and local != "sbml":
            raise upload.error(
                f"this is XML, but starts with <{local[:60]}>, not <sbml>. Export the model as SBML."
            )
        elements += 1
        children[-1] += 1
        # libSBML nests a long sum or product as deeply as it has operands.
        operands = sum(n for n, each in zip(children[1:], names, strict=True) if each == "apply")
        if elements > MAX_ELEMENTS or len(names) >= MAX_NESTING or operands > MAX_OPERANDS:
            raise upload.too_large(
                f"at line {parser.CurrentLineNumber}, the model passes a limit: {MAX_ELEMENTS:,} elements, "
                f"nested {MAX_NESTING} deep, and {MAX_OPERANDS:,} operands in a sum or a product. Simplify "
                "it."
            )
        for used in (name, *attributes) if names and "annotation" not in names else ():
            if (package := _PACKAGE.match(used)) and package[1] not in _HARMLESS_PACKAGES:
                remedy = (
                    "Flatten the model first."
                    if package[1] == "comp"
                    else "Export it as plain reactions and rules."
                )
                raise upload.error(
                    f"line {parser.CurrentLineNumber} uses the SBML package {quote(package[1])}, which is "
                    f"not supported. {remedy}"
                )
        names.append(local)
        children.append(0)

    def end(_: str) -> None:
        names.pop()
        children.pop()

    parser = xml_parser(upload)
    parser.StartElementHandler, parser.EndElementHandler = start, end
    try:
        parser.Parse(text, True)
    except expat.ExpatError as error:
        cause = f"{expat.ErrorString(error.code)} at line {error.lineno}" if elements else "it has no element"
        raise upload.error(
            f"the file is not well-formed XML: {cause}. Export the model as SBML again."
        ) from None


def _refuse_unrepresentable(upload: Upload, model: Any) -> None:
    """Name every feature that stands in the way, so that a user need not find them one by one."""
    causes = []
    if events := list(model.getListOfEvents()):
        names = quote_all([event.getId() or event.getName() or f"line {event.getLine()}" for event in events])
        delays = ", with delays" * any(event.isSetDelay() for event in events)
        causes.append(
            f"events ({names}{delays}): remove them, and name what they set in `controls` if they are the "
            "experimenter's doing"
        )
    if lines := [str(rule.getLine()) for rule in model.getListOfRules() if rule.isAlgebraic()]:
        causes.append(
            f"algebraic rules (line {', '.join(lines[:8])}): solve each, and write it as an assignment rule"
        )
    if fast := [each.getId() for each in model.getListOfReactions() if each.isSetFast() and each.getFast()]:
        causes.append(f"fast reactions ({quote_all(fast)}): give them large rate constants instead")
    if causes:
        raise upload.error(f"a drift cannot represent {'; nor '.join(causes)}.")
