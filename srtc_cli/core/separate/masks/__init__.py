"""The labels: the terms of their energy, its minimum, and what is learnt from it."""
