"""Rational multi-curve models: their drivers, their prices, and a fit to swaptions."""
