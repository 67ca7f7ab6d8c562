"""Contracts priced on the engine, as arrays. Nothing here is public yet."""
