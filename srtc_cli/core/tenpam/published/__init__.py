"""The published model: L as a Tucker product, and total variation on S."""
