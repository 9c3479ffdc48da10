"""GNU Octave, where it is installed."""

import os
import shutil
import subprocess

import pytest

needs_octave = pytest.mark.skipif(not shutil.which("octave-cli"), reason="Octave is not installed")


def octave(code, folder, **environment):
    """Run `code` in `folder`, and return what it prints."""
    command = ["octave-cli", "--norc", "--no-history", "--quiet", "--eval", code]
    done = subprocess.run(
        command, cwd=folder, env=os.environ | environment, capture_output=True, text=True, timeout=120
    )
    assert done.returncode == 0, done.stderr
    return done.stdout
