"""A book of trades, marked on the measure that `shared/book` calibrates.

Data flows through `_pricing`, `_result` and `_plot`. `_entry` joins them.
"""
