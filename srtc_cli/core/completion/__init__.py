"""The completion step of `standard` and `best`."""
