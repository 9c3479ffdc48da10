"""What the estimators that do not sample share: a probability density in one coordinate, on a lattice."""
