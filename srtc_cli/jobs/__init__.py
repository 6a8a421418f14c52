"""One clip from input to run folder: plan, solve, write, checkpoint and resume."""
