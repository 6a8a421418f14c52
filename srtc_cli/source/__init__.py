"""From a path to frames with their missing pixels, and damaged copies of them."""
