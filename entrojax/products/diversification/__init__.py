"""Portfolios from a table of prices: `diversify`."""
