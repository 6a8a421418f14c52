"""From S to masks."""
