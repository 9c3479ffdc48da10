"""Imports of users' tables."""

from collections.abc import Sequence
from typing import Any

from fastapi import APIRouter, Request, Response

from equishift.arrays import suggest
from equishift.errors import InvalidRequestError
from schemas.errors import validate
from schemas.imports import (
    CommunityOptions,
    CommunityResponse,
    RecordingOptions,
    RecordingResponse,
    TableOptions,
)
from service.bodies import answer

router = APIRouter(prefix="/v1/imports", tags=["Imports"])

_COMMUNITY_FILES = {
    "interactions": "A square table or an edge list, as CSV, TSV or xlsx.",
    "growth_rates": "A column or a row. Leave it out if `interactions` holds the growth rates too.",
}
_RECORDING_FILES = {"protocol": "A column of times and one for each control, as CSV, TSV or xlsx."}


def _form(options: type[TableOptions], files: dict[str, str]) -> dict[str, Any]:
    """Describe a form for the OpenAPI document. Its first file is required."""
    uploads = {
        name: {"type": "string", "format": "binary", "description": text} for name, text in files.items()
    }
    fields = options.model_json_schema()["properties"]
    for field in fields.values():  # A form has no null: a field is left out, or empty.
        field.update(field.pop("anyOf", [{}])[0])
        del field["default"]
        if field["type"] == "string" and "enum" not in field:
            field.update(minLength=0, default="")  # Or /docs would fill in the word "string".
    schema = {"type": "object", "required": list(files)[:1], "properties": {**uploads, **fields}}
    return {"requestBody": {"required": True, "content": {"multipart/form-data": {"schema": schema}}}}


@router.post(
    "/lotka-volterra",
    response_model=CommunityResponse,
    openapi_extra=_form(CommunityOptions, _COMMUNITY_FILES),
)
async def import_lotka_volterra(request: Request) -> Response:
    """Return the model in a fit's tables. Rows are the affected species, unless `transpose` is true."""
    files, fields = await _read_form(request, list(_COMMUNITY_FILES))
    options = validate(CommunityOptions, fields)
    return await answer(request, options.read, files["interactions"], files.get("growth_rates"))


@router.post(
    "/protocol", response_model=RecordingResponse, openapi_extra=_form(RecordingOptions, _RECORDING_FILES)
)
async def import_recorded_protocol(request: Request) -> Response:
    """Return a recorded protocol as the method `given`, to be costed or simulated."""
    files, fields = await _read_form(request, list(_RECORDING_FILES))
    options = validate(RecordingOptions, fields)
    return await answer(request, options.read, files["protocol"])


async def _read_form(request: Request, names: Sequence[str]) -> tuple[dict[str, bytes], dict[str, str]]:
    """Return the files, and the options from the form or the query. A browser sends unused fields empty."""
    files: dict[str, bytes] = {}
    fields: dict[str, str] = {}
    if not request.headers.get("content-type", "").lower().startswith("multipart/form-data"):
        raise _not_a_file(names[0])
    async with request.form(max_files=4, max_fields=40) as form:
        for name, value in [*request.query_params.multi_items(), *form.multi_items()]:
            if name in files or name in fields:
                raise InvalidRequestError(f"`{name[:100]}` was sent twice. Send it once.")
            if isinstance(value, str):
                if value and name in names:
                    raise _not_a_file(name)
                fields.update({name: value} if value else {})
            elif name not in names:
                raise InvalidRequestError(f"No file is called {name[:100]!r}. {suggest(name, names)}")
            elif value.size or value.filename:
                files[name] = await value.read()
    if names[0] not in files:
        raise _not_a_file(names[0])
    return files, fields


def _not_a_file(name: str) -> InvalidRequestError:
    return InvalidRequestError(
        f"Send `{name}` as a file in a multipart form. With curl, that is -F {name}=@FILE.", f"/{name}"
    )
