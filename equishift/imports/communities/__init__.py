"""Fitted Lotka–Volterra communities: a reader for each layout, and `community` to join them."""
