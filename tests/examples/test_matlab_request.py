"""The MATLAB branch of the example, run by Octave with a stand-in for MATLAB's HTTP classes."""

import sys
from pathlib import Path

from tests.support.octave import needs_octave, octave

STAND_IN = Path(__file__).parent / "matlab"
EXAMPLES = Path(__file__).parents[2] / "examples"


@needs_octave
def test_matlab_needs_no_curl(service_url, tmp_path):
    refused = "try, equishift_request('/v1/protocols', struct('a', 1)); catch e, disp(e.identifier); end"
    code = f"setenv('PATH', '{tmp_path}'); addpath('{STAND_IN}'); trap_waveform; {refused}"
    relay = {"PYTHON": sys.executable, "RELAY": str(STAND_IN / "relay.py")}
    assert octave(code, EXAMPLES, EQUISHIFT_URL=service_url, **relay).splitlines() == [
        "101 samples at 100000 Hz, from 0.1977 V to 1.0000 V",
        "Work as played: 60.86 kT",
        "Work in single runs: 61 +- 11 kT",
        "equishift:invalid_request",
    ]
