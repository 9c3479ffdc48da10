"""The command `equishift`, a file for each of its verbs. Nothing is imported before Ctrl-C is seen to."""

import errno
import os
import signal
import sys
from types import FrameType

_UNWRITABLE = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG, errno.EIO, errno.EBADF)


def main() -> None:
    if signal.getsignal(signal.SIGINT) is signal.default_int_handler:
        signal.signal(signal.SIGINT, _interrupt)
    try:
        from service.cli.commands import app

        app()
    except KeyboardInterrupt:
        sys.exit(128 + signal.SIGINT)
    except OSError as error:
        if error.errno not in _UNWRITABLE or error.filename is not None:
            raise
        message = f"error: Cannot write the output: {error.strerror}. Make room, or send it elsewhere.\n"
        try:
            os.write(2, message.encode())
        finally:
            os._exit(1)  # An orderly exit would flush the output, and fail, once more.


def _interrupt(signum: int, frame: FrameType | None) -> None:
    """Raise `KeyboardInterrupt`, except inside an import or the compiler, which turn it into a traceback."""
    while frame is not None:
        if frame.f_globals.get("__name__", "").startswith(("importlib._bootstrap", "numba", "llvmlite")):
            signal.signal(signum, signal.SIG_DFL)
            signal.raise_signal(signum)
        frame = frame.f_back
    raise KeyboardInterrupt


def __getattr__(name: str) -> object:
    """Give `app`, the Typer application, to whoever asks for it."""
    if name != "app":
        raise AttributeError(name)
    from service.cli.commands import app

    return app
