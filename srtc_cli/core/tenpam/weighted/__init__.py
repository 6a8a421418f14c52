"""The default terms: weights measured on the clip, and continuity along the motion."""
