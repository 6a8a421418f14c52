"""L: a plate of the empty scene, as each frame's pose and light show it."""
