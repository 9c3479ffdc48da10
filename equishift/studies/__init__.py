"""Questions that take many simulations to answer, in parts that one process or a queue's workers can run."""
