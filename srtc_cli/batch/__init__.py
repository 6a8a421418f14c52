"""Many clips: their folders, worker processes and Dask."""
