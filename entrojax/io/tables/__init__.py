"""From the bytes of a file, or a DataFrame, to a table of cells."""
