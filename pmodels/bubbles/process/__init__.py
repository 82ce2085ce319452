"""The MARST recursion: as a graph, as kernels, and on numbers."""
