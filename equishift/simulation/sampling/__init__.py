"""What the estimators that sample need around the kernel: steps, first states, basins and splitting."""
