"""The OpenAPI document, corrected for what FastAPI cannot see."""

from typing import Any

from service.errors import PROBLEM_JSON
from service.guards import is_public

DESCRIPTION = """
Least-cost protocols that move a noisy nonlinear system from one stable state to another, and their odds of
success. The system is `dq = (F(q) + u(t)) dt + noise`, with state `q` and control `u`.

* An object with a `kind` may be written as the bare kind when it needs nothing else: `"cost": "work"`.
* A number stands for a vector of equal entries, and a vector may be an object by the coordinates' names.
* Errors are RFC 9457 problem documents, with a stable `code`, and a `detail` that names cause and remedy.
"""


def amend(document: dict[str, Any], needs_key: bool) -> None:
    """Give errors their media type, and declare the key that the guards ask for."""
    for path, operations in document["paths"].items():
        for operation in operations.values():
            for status, response in operation["responses"].items():
                if status[0] in "45":
                    response["content"] = {
                        PROBLEM_JSON: {"schema": {"$ref": "#/components/schemas/ErrorDocument"}}
                    }
            if needs_key and not is_public(path):
                operation["security"] = [{"key": []}]
    if needs_key:
        document["components"]["securitySchemes"] = {"key": {"type": "http", "scheme": "bearer"}}
