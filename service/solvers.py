"""Where a route's computation runs, and for how long: as long as its client waits, within the budget."""

import asyncio
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import AbstractAsyncContextManager, asynccontextmanager
from typing import Any, Protocol, TypeVar

from fastapi import Request
from starlette.concurrency import iterate_in_threadpool, run_in_threadpool
from starlette.requests import ClientDisconnect

from equishift.budget import time_budget

Result = TypeVar("Result")


class Solvers(Protocol):
    """`workers.solver_pool.SolverPool`, which describes these, or `Threads`."""

    running: int
    waiting: int

    async def run(self, function: Callable[..., Any], *arguments: Any) -> Any: ...

    def stream(
        self, function: Callable[..., Any], *arguments: Any
    ) -> AbstractAsyncContextManager[tuple[Any, AsyncIterator[bytes]]]: ...


class Threads:
    """The solvers of an app with no supervisor. A thread heeds the budget, but cannot be capped or ended."""

    def __init__(self, seconds: float) -> None:
        self.running = 0
        self.waiting = 0
        self._seconds = seconds

    async def run(self, function: Callable[..., Any], *arguments: Any) -> Any:
        def budgeted() -> Any:
            with time_budget(self._seconds):
                return function(*arguments)

        self.running += 1
        try:
            return await run_in_threadpool(budgeted)
        finally:
            self.running -= 1

    @asynccontextmanager
    async def stream(
        self, function: Callable[..., Any], *arguments: Any
    ) -> AsyncIterator[tuple[Any, AsyncIterator[bytes]]]:
        head, pieces = await self.run(function, *arguments)
        yield head, iterate_in_threadpool(pieces)


def solvers_of(request: Request) -> Solvers:
    solvers: Solvers = request.app.state.solvers
    return solvers


async def compute(request: Request, function: Callable[..., Result], *arguments: Any) -> Result:
    """Return `function(*arguments)` from a solver, while other requests go on."""
    result: Result = await while_connected(request, solvers_of(request).run(function, *arguments))
    return result


async def while_connected(request: Request, work: Awaitable[Result]) -> Result:
    """Await `work`, but cancel it if the client leaves. The request's body must have been read."""

    async def departure() -> None:
        while (await request.receive())["type"] != "http.disconnect":
            pass

    working, leaving = asyncio.ensure_future(work), asyncio.create_task(departure())
    try:
        await asyncio.wait([working, leaving], return_when=asyncio.FIRST_COMPLETED)
        if not working.done():
            working.add_done_callback(lambda task: task.cancelled() or task.exception())  # Nobody will ask.
            raise ClientDisconnect
        return working.result()
    finally:
        working.cancel()
        leaving.cancel()
