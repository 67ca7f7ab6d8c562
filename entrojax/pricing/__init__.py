"""Exposure, credit and value adjustments, as arrays. All of it can be traced."""
