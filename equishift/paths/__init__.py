"""Noise-free paths: the true nonlinear drift integrated under a piecewise-linear control."""
