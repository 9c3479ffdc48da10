"""XML as a stream of events, for workbooks and SBML. Nothing is fetched, and no entity is expanded."""

from typing import NoReturn
from xml.parsers import expat

from equishift.imports.upload import Upload


def xml_parser(upload: Upload) -> expat.XMLParserType:
    """Return a parser that names each element "namespace name", and refuses a document type."""

    def refuse(*_: object) -> NoReturn:
        raise upload.error(
            "the XML has a DOCTYPE, which may define entities or name other files. Neither is followed. "
            "Remove the DOCTYPE, and write out its entities."
        )

    parser = expat.ParserCreate(namespace_separator=" ")
    parser.buffer_text = True
    parser.StartDoctypeDeclHandler = refuse
    return parser


def local_name(name: str) -> str:
    return name.rpartition(" ")[2]
