"""Sampled paths with their gradients in the control, in any number of coordinates."""
