"""The job store and cache, the RQ tasks, and the processes that run them."""
