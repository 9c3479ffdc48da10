"""Least-cost protocols that move a noisy nonlinear system between stable states."""
