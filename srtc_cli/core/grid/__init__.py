"""How arrays are cut, converted and worked on: windows, tiles, cells, threads and kernels."""
