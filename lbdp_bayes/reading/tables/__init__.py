"""From bytes, through a grid of cells, to one table with headers."""
