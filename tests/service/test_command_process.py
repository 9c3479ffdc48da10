"""The command as a process of its own: what it imports, and how it ends when it is stopped."""

import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest

from service.cli import app
from tests.release.surface import describe_commands
from tests.support.servers import EQUISHIFT, REPOSITORY

PROBLEM = REPOSITORY / "examples/logistic.json"


def run_python(code, *arguments, **options):
    return subprocess.run([sys.executable, "-c", code, *arguments], capture_output=True, text=True, **options)


def test_help_and_the_version_load_no_numerics():
    lines = [f"{words} --help" for words in describe_commands(app)]
    code = """
import sys
from service.cli import app
for line in sys.argv[1:]:
    assert app(line.split()[1:], standalone_mode=False) == 0
print(sorted({"numpy", "scipy", "numba", "symengine", "equishift", "fastapi"} & sys.modules.keys()))
"""
    ran = run_python(code, *lines, "equishift --version")
    assert (ran.stderr, ran.stdout.count("Usage:"), ran.stdout.splitlines()[-1]) == ("", len(lines), "[]")


@pytest.mark.parametrize("verb", ["serve", "worker"])
def test_threads_are_limited_before_numpy_can_start_any(verb):
    code = """
import os, sys
def note(event, arguments):
    if event == "import" and arguments[0] == "numpy":
        print(os.environ["VECLIB_MAXIMUM_THREADS"], os.environ["OPENBLAS_NUM_THREADS"], flush=True)
        os._exit(0)
sys.addaudithook(note)
from service.cli import main
main()
"""
    assert run_python(code, verb, env=os.environ | {"OPENBLAS_NUM_THREADS": "8"}).stdout == "1 1\n"


@pytest.mark.parametrize("module", ["typer", "numpy", "llvmlite"])
def test_ctrl_c_during_start_up_gives_no_traceback(module):
    code = f"""
import signal, sys
signal.signal(signal.SIGINT, signal.default_int_handler)
sys.addaudithook(lambda event, names: event == "import" and names[0] == {module!r} and signal.raise_signal(2))
from service.cli import main
main()
"""
    ran = run_python(code, "solve", PROBLEM)
    assert (ran.returncode in (-signal.SIGINT, 130), ran.stdout, ran.stderr) == (True, "", "")


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="There is no /dev/full.")
@pytest.mark.parametrize(
    "arguments", [["--help"], ["import", "protocol", PROBLEM.with_name("recorded-ramp.csv")]]
)
def test_a_full_output_device_is_one_line(arguments):
    with Path("/dev/full").open("wb") as full:
        ran = subprocess.run([*EQUISHIFT, *arguments], stdout=full, stderr=subprocess.PIPE, text=True)
    [line] = ran.stderr.splitlines()
    assert (ran.returncode, line.startswith("error: Cannot write the output: No space")) == (1, True)
