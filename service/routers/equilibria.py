"""Stable states and their branches, answered at once."""

from fastapi import APIRouter, Request, Response

from schemas.equilibria import BranchRequest, BranchResponse, EquilibriaRequest, EquilibriaResponse
from service.bodies import JsonBody, JsonRoute, JsonText, answer

router = APIRouter(route_class=JsonRoute, tags=["Equilibria"])


@router.post("/v1/equilibria", response_model=EquilibriaResponse)
async def find_equilibria(body: JsonBody[EquilibriaRequest], request: Request) -> Response:
    """Return the model's stable states under a constant control."""
    return await answer(request, _find, body)


@router.post("/v1/branches", response_model=BranchResponse)
async def follow_branch(body: JsonBody[BranchRequest], request: Request) -> Response:
    """Return the stable states on the way to the target, and where they end if they do."""
    return await answer(request, _find, body)


def _find(body: JsonText[EquilibriaRequest] | JsonText[BranchRequest]) -> EquilibriaResponse | BranchResponse:
    return body.parse().answer()
