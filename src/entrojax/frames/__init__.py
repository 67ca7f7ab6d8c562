"""Whole jobs, from tables to tables. The public names are exported by `entrojax`."""
