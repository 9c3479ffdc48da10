"""The process that answers HTTP."""

import socket
from collections.abc import Callable

import uvicorn
from fastapi import FastAPI


def run_api(app: FastAPI, listener: socket.socket, beat: Callable[[], object]) -> None:
    """Serve `app` on a listening socket until SIGTERM. `beat` is called often, as long as its loop turns."""

    class DrainingServer(uvicorn.Server):
        async def on_tick(self, counter: int) -> bool:
            beat()
            return await super().on_tick(counter)

        async def shutdown(self, sockets: list[socket.socket] | None = None) -> None:
            # Clients that wait for a job get their answer now, and ask again when the service is back.
            app.state.jobs.drain()
            await super().shutdown(sockets)

    config = uvicorn.Config(
        app,
        log_config=None,
        log_level="warning",
        access_log=False,
        server_header=False,
        ws="none",
        # Longer than clients and proxies keep an idle connection, so that none is closed as it is reused.
        timeout_keep_alive=75,
        timeout_graceful_shutdown=5,
    )
    DrainingServer(config).run([listener])
