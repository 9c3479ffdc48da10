"""Protocols, answered at once."""

from fastapi import APIRouter, Request, Response

from schemas.problems import ProblemRequest
from schemas.protocols import ProtocolResponse
from service.bodies import JsonBody, JsonRoute, JsonText, answer

router = APIRouter(route_class=JsonRoute, tags=["Protocols"])


@router.post("/v1/protocols", response_model=ProtocolResponse)
async def design_protocol(problem: JsonBody[ProblemRequest], request: Request) -> Response:
    """Return the protocol that moves the model to the target, with its path and its cost."""
    return await answer(request, _solve, problem)


def _solve(problem: JsonText[ProblemRequest]) -> ProtocolResponse:
    return ProtocolResponse.of(problem.parse().solve())
