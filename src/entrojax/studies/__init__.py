"""Runs over many dates. Nothing here is public yet."""
