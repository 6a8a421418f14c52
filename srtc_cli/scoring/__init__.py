"""A finished run against its truth."""
