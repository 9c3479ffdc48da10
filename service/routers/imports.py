"""Imports of users' files."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any

from fastapi import APIRouter, Request, Response
from pydantic import BaseModel

from equishift.arrays import suggest
from equishift.errors import InvalidRequestError
from equishift.imports.communities.ensembles import MAX_MEMBERS
from schemas.errors import validate
from schemas.imports import (
    CommunityOptions,
    CommunityResponse,
    RecordingOptions,
    RecordingResponse,
    SbmlOptions,
    SbmlResponse,
)
from service.bodies import answer

router = APIRouter(prefix="/v1/imports", tags=["Imports"])

_COMMUNITY_FILES = {
    "interactions": "A square table, an edge list or named parameters. It may be left out beside `draws`.",
    "growth_rates": "A column or a row. Leave it out if `interactions` holds the growth rates too.",
    "susceptibilities": "A row for each species, and a column for each control.",
    "covariance": "That of the parameters, labelled with their names, to draw an ensemble from.",
    "draws": "Posterior draws: a whole fit in each file, or in each row. Repeat the field for each file.",
}
_RECORDING_FILES = {"protocol": "A table or arrays of times and controls, or an instrument's export."}
_SBML_FILES = {"sbml": "A model of Level 2 or 3."}
_REPEATED = "draws"


def _form(options: type[BaseModel], files: dict[str, str]) -> dict[str, Any]:
    """Describe a form for the OpenAPI document."""
    file = {"type": "string", "format": "binary"}
    uploads = {
        name: ({"type": "array", "items": file} if name == _REPEATED else file) | {"description": text}
        for name, text in files.items()
    }
    fields = options.model_json_schema()["properties"]
    for field in fields.values():  # A form has no null: a field is left out, or empty.
        field.update(field.pop("anyOf", [{}])[0])
        del field["default"]
        if field["type"] == "string" and "enum" not in field:
            field.update(minLength=0, default="")  # Or /docs would fill in the word "string".
    required = [] if _REPEATED in files else list(files)
    schema = {"type": "object", "required": required, "properties": {**uploads, **fields}}
    return {"requestBody": {"required": True, "content": {"multipart/form-data": {"schema": schema}}}}


@router.post("/sbml", response_model=SbmlResponse, openapi_extra=_form(SbmlOptions, _SBML_FILES))
async def import_sbml(request: Request) -> Response:
    """Return an SBML model as formulas, with its initial values as the start."""
    files, fields = await _read_form(request, list(_SBML_FILES))
    return await answer(request, validate(SbmlOptions, fields).read, *files["sbml"])


@router.post(
    "/lotka-volterra",
    response_model=CommunityResponse,
    openapi_extra=_form(CommunityOptions, _COMMUNITY_FILES),
)
async def import_lotka_volterra(request: Request) -> Response:
    """Return the model in a fit's tables. Rows are the affected species, unless `transpose` is true."""
    files, fields = await _read_form(request, list(_COMMUNITY_FILES))
    single = [next(iter(files[name]), None) for name in _COMMUNITY_FILES if name != _REPEATED]
    return await answer(request, validate(CommunityOptions, fields).read, *single, files[_REPEATED])


@router.post(
    "/protocol", response_model=RecordingResponse, openapi_extra=_form(RecordingOptions, _RECORDING_FILES)
)
async def import_recorded_protocol(request: Request) -> Response:
    """Return a recorded protocol as the method `given`, to be costed or simulated."""
    files, fields = await _read_form(request, list(_RECORDING_FILES))
    return await answer(request, validate(RecordingOptions, fields).read, *files["protocol"])


async def _read_form(request: Request, names: Sequence[str]) -> tuple[dict[str, list[bytes]], dict[str, str]]:
    """Return the files, and the options from the form or the query. A browser sends unused fields empty."""
    files: dict[str, list[bytes]] = defaultdict(list)
    fields: dict[str, str] = {}
    if not request.headers.get("content-type", "").lower().startswith("multipart/form-data"):
        raise _not_a_file(names[0])
    async with request.form(
        max_files=len(names) + (MAX_MEMBERS if _REPEATED in names else 3), max_fields=40
    ) as form:
        for name, value in [*request.query_params.multi_items(), *form.multi_items()]:
            if (name in files and name != _REPEATED) or name in fields:
                several = f", or send several fits as `{_REPEATED}`" * (
                    name == names[0] and _REPEATED in names
                )
                raise InvalidRequestError(f"`{name[:100]}` was sent twice. Send it once{several}.")
            if isinstance(value, str):
                if value and name in names:
                    raise _not_a_file(name)
                fields.update({name: value} if value else {})
            elif name not in names:
                raise InvalidRequestError(f"No file is called {name[:100]!r}. {suggest(name, names)}")
            elif value.size or value.filename:
                files[name].append(await value.read())
    if names[0] not in files and _REPEATED not in files:
        raise _not_a_file(names[0])
    return files, fields


def _not_a_file(name: str) -> InvalidRequestError:
    return InvalidRequestError(
        f"Send `{name}` as a file in a multipart form. With curl, that is -F {name}=@FILE.", f"/{name}"
    )
