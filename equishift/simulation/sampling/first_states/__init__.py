"""The ways to draw first states from a stationary law. `sampling.thermal` chooses among them."""
