"""From a trap's calibration to volts on a National Instruments card.

Start the service, and run this with the Python client installed. Alone, it only prints the waveform. With the
card's output channels it also plays it, which needs the package nidaqmx:

    python daq_waveform.py Dev1/ao0:1
"""

import sys

import numpy as np

from equishift_client import Client, OutOfRangeError, Waveform

SAMPLE_RATE = 100_000
# The steering mirror's x axis takes 1 V for 100 nm, and its y axis is wired the other way round.
DEVICE = {"gain": [0.01, -0.01], "range": [-1.2, 1.2]}

PROBLEM = {
    "model": {
        "kind": "trap",
        "stiffness_pn_per_nm": [0.1287, 0.1190],
        "corner_frequency_hz": [499.5, 461.8],
        "temperature_k": 298.15,
    },
    # Have the bead itself there after 1 ms. The trap must overshoot to do that.
    "target": {"state": {"x": 100, "y": 40}},
    "duration": 1e-3,
    "arrival": "exact",
    "cost": "effort",
}


def fetch(problem: dict, **device: object) -> Waveform:
    """Return the best waveform within the device's range."""
    with Client() as client:
        try:
            return client.waveform(problem, **device)
        except OutOfRangeError as error:
            if error.limits is None:
                raise
            print(f"Out of range, so asking for the best protocol within {error.limits} nm")
            return client.waveform({**problem, "limits": error.limits}, **device)


def play(channels: str, problem: dict, sample_rate: float, **device: object) -> Waveform:
    """Play the problem's waveform on the card's `channels`, and return it once it is over."""
    import nidaqmx

    with nidaqmx.Task() as task:
        task.ao_channels.add_ao_voltage_chan(channels, min_val=-10, max_val=10)
        # A card rounds the rate to what its clock can divide, and some take only an even number of samples.
        task.timing.cfg_samp_clk_timing(sample_rate)
        waveform = fetch(problem, sample_rate=task.timing.samp_clk_rate, pad_multiple=2, **device)
        task.timing.samp_quant_samp_per_chan = waveform.sample_count
        # nidaqmx takes one contiguous row for each channel, but a flat array if there is only one.
        rows = np.ascontiguousarray(waveform.samples.T)
        task.write(rows[0] if len(rows) == 1 else rows, auto_start=False)
        task.start()
        # Its default wait is 10 s, however long the waveform lasts.
        task.wait_until_done(timeout=waveform.sample_count / waveform.sample_rate + 10)
    return waveform


waveform = fetch(PROBLEM, sample_rate=SAMPLE_RATE, **DEVICE)
volts = np.ascontiguousarray(waveform.samples.T)
print(f"{len(volts)} channels of {waveform.sample_count} samples at {waveform.sample_rate:g} Hz")
print(f"From {volts.min():.3f} V to {volts.max():.3f} V, ending at {volts[:, -1].round(3).tolist()} V")

if __name__ == "__main__" and len(sys.argv) > 1:
    played = play(sys.argv[1], PROBLEM, SAMPLE_RATE, **DEVICE)
    print(f"Played {played.sample_count} samples at {played.sample_rate:g} Hz")
