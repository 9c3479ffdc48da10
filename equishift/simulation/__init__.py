"""Noise: how likely a protocol is to fail, and how long a state lasts."""
