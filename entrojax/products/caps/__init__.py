"""Caps and floors: `price_caps`, and in `premium` the same through time.

Data flows from `_entry` through `_terms`, `_reading`, `_market`, `_payoffs` and `_pricing` to
`_result` and `_plot`.
"""
