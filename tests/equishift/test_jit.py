import shutil
import subprocess
import sys
from pathlib import Path

import equishift

CALLER = """
from equishift.callee import inner
from equishift.jit import compiled

@compiled()
def outer():
    return inner()
"""
CALLEE = """
from equishift.jit import compiled

@compiled()
def inner():
    return {}
"""


def test_a_cached_kernel_follows_a_change_to_its_callee_and_to_no_other_kernel(tmp_path):
    package = tmp_path / "equishift"
    package.mkdir()
    (package / "__init__.py").touch()
    shutil.copy(Path(equishift.__file__).with_name("jit.py"), package)
    (package / "caller.py").write_text(CALLER)

    def result_and_cache_hits(value):
        (package / "callee.py").write_text(CALLEE.format(value))
        script = "from equishift.caller import outer; print(outer(), len(outer.stats.cache_hits))"
        return subprocess.check_output([sys.executable, "-B", "-c", script], cwd=tmp_path, text=True).split()

    assert [result_and_cache_hits(value) for value in (1, 1, 2)] == [["1", "0"], ["1", "1"], ["2", "0"]]
    (package / "bystander.py").write_text(CALLEE.format(3))
    assert result_and_cache_hits(2) == ["2", "1"]
