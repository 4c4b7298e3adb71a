"""Tasks, their records, the run directory, and the executors that do the work."""
