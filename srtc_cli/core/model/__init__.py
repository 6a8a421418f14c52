"""The published model and tenPAM, with its two inner solvers."""
