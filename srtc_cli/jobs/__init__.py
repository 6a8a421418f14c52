"""One clip from input to run folder: windows, resume and batches."""
