"""Calls and puts on one asset: `price_options`.

Data flows from `_entry` through `_reading` and `_pricing` to `_result` and `_plot`.
"""
