"""Contracts as people state them, and the arrays that they resolve to. It knows no curves."""
