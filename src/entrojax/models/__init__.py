"""Models that generate scenarios. Rates are decimals and times years."""
