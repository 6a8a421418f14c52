"""What Python calls: `separate`, `separate_windows` and `load_run`."""
