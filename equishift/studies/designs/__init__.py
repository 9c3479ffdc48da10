"""A protocol designed under noise or over an ensemble, in rounds, and its independent check."""
