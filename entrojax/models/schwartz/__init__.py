"""Schwartz's two factors of a commodity: closed forms, exact paths, and a fit to futures."""
