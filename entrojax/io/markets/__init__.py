"""From tables of cells to histories, curves and quotes."""
