"""A service that lasts only as long as the drawing."""

import os
import re
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory


@contextmanager
def own_service() -> Iterator[str]:
    """Yield the address of `equishift serve`, on a free port and with a temporary data folder."""
    # The user's settings are for their own service: its keys, its Redis and its address.
    environment = {name: value for name, value in os.environ.items() if not name.startswith("EQUISHIFT_")}
    with TemporaryDirectory(prefix="equishift-") as folder, (Path(folder) / "log").open("w") as log:
        command = [str(Path(sys.executable).with_name("equishift")), "serve", "--port", "0", "--workers", "2"]
        with subprocess.Popen(
            [*command, "--data-dir", folder], env=environment, stdout=log, stderr=log
        ) as service:
            try:
                yield _address(service, Path(log.name))
            finally:
                service.terminate()


def _address(service: subprocess.Popen[bytes], log: Path) -> str:
    while not (found := re.search(r"Equishift is at (\S+),", log.read_text())):
        if service.poll() is not None:
            sys.exit(f"The service did not start.\n{log.read_text()}")
        time.sleep(0.1)
    return found[1]
