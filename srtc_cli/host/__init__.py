"""The machine and the process: memory, cores and signals."""
