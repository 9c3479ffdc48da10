"""Protocols, answered at once."""

from fastapi import APIRouter, Request, Response

from schemas.problems import ProblemRequest
from schemas.protocols import ProtocolResponse
from service.bodies import JsonRoute, compute, json_response

router = APIRouter(route_class=JsonRoute, tags=["Protocols"])


@router.post("/v1/protocols", response_model=ProtocolResponse)
async def design_protocol(problem: ProblemRequest, request: Request) -> Response:
    """Return the protocol that moves the model to the target, with its path and its cost."""
    return await compute(request, lambda: json_response(ProtocolResponse.of(problem.solve())))
