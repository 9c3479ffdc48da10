"""Recorded protocols: a reader for each instrument's format, `plain` for the rest, `recording` over all."""
