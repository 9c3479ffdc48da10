"""The DAQ example through the real nidaqmx package, with a stand-in for the driver beneath it."""

import runpy
import sys
from pathlib import Path

import numpy as np
import pytest

from tests.support.trap import PULL

nidaqmx = pytest.importorskip("nidaqmx")

EXAMPLE = str(Path(__file__).parents[2] / "examples" / "daq_waveform.py")
TIMEBASE = 1.7e6


class Driver:
    """A card whose clock divides 1.7 MHz, and that plays a finite and even number of samples."""

    def __init__(self):
        self.channels, self.is_started, self.is_done = [], False, False

    def create_task(self, name):
        return object(), True

    def get_task_attribute_string(self, task, attribute):
        return ",".join(self.channels)

    def create_ao_voltage_chan(self, task, channels, name, lowest, highest, units, scale):
        self.channels += nidaqmx.utils.unflatten_channel_string(channels)

    def internal_get_last_created_chan(self):
        return ",".join(self.channels)

    def get_chan_attribute_int32(self, task, channel, attribute):
        return nidaqmx.constants.ChannelType.ANALOG_OUTPUT.value

    def cfg_samp_clk_timing(self, task, rate, source, edge, mode, count):
        assert mode == nidaqmx.constants.AcquisitionType.FINITE.value
        self.rate, self.count = TIMEBASE / round(TIMEBASE / rate), count

    def get_timing_attribute_double(self, task, attribute):
        return self.rate

    def set_timing_attribute_uint64(self, task, attribute, value):
        self.count = value

    def write_analog_f64(self, task, count, auto_start, timeout, layout, data):
        assert (count, count % 2, data.flags.c_contiguous) == (self.count, 0, True)
        self.written, self.is_started = data.reshape(len(self.channels), count).copy(), auto_start

    def start_task(self, task):
        self.is_started = True

    def wait_until_task_done(self, task, timeout):
        self.is_done = self.is_started and timeout > self.count / self.rate

    def clear_task(self, task):
        assert self.is_done, "The task was closed while the card was still playing."


@pytest.fixture
def driver(service_url, monkeypatch):
    monkeypatch.setenv("EQUISHIFT_URL", service_url)
    card = Driver()
    monkeypatch.setattr(nidaqmx.utils, "_select_interpreter", lambda *_: card)
    return card


def test_two_channels_from_the_command_line(driver, monkeypatch):
    monkeypatch.setattr(sys, "argv", [EXAMPLE, "Dev1/ao0:1"])
    volts = runpy.run_path(EXAMPLE, run_name="__main__")["volts"]
    np.testing.assert_array_equal(driver.written, np.column_stack([volts, volts[:, -1]]))


@pytest.mark.filterwarnings("ignore::equishift_client.EquishiftWarning")
def test_one_channel_for_over_ten_seconds_at_a_rate_that_the_clock_rounds(driver):
    play = runpy.run_path(EXAMPLE)["play"]
    waveform = play("Dev1/ao0", {**PULL, "duration": 30}, 300, gain=0.01)
    assert waveform.sample_rate == driver.rate != 300
    np.testing.assert_array_equal(driver.written, waveform.samples.T)
    assert driver.written[0, -1] == 1
