"""From a trap's calibration to the array and the sample count that a DAQ task needs.

Start the service, and run this with the Python client installed. To play the samples with NI-DAQmx:

    with nidaqmx.Task() as task:
        task.ao_channels.add_ao_voltage_chan("Dev1/ao0:1", min_val=-10, max_val=10)
        task.timing.cfg_samp_clk_timing(SAMPLE_RATE, samps_per_chan=waveform.sample_count)
        task.write(volts, auto_start=True)
        task.wait_until_done()

A card rounds the rate to what its clock can divide. Read that back (task.timing.samp_clk_rate), and if it
differs, ask for the waveform at that rate.
"""

import numpy as np

from equishift_client import Client, OutOfRangeError

SAMPLE_RATE = 100_000
# The steering mirror's x axis takes 1 V for 100 nm, and its y axis is wired the other way round.
DEVICE = {"sample_rate": SAMPLE_RATE, "gain": [0.01, -0.01], "range": [-1.2, 1.2]}

problem = {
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

with Client() as client:
    try:
        waveform = client.waveform(problem, **DEVICE)
    except OutOfRangeError as error:
        if error.limits is None:
            raise
        print(f"Out of range, so asking for the best protocol within {error.limits} nm")
        waveform = client.waveform({**problem, "limits": error.limits}, **DEVICE)

# DAQ drivers take one contiguous row for each channel.
volts = np.ascontiguousarray(waveform.samples.T)
print(f"{len(volts)} channels of {waveform.sample_count} samples at {waveform.sample_rate:g} Hz")
print(f"From {volts.min():.3f} V to {volts.max():.3f} V, ending at {volts[:, -1].round(3).tolist()} V")
