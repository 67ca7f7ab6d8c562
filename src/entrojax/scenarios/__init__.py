"""Priors from data. Nothing here is public yet."""
