"""A book of trades, marked on the measure that `shared/book` calibrates.

Data flows through `_pricing` (with `_ranges` and `_greeks`), `_result` (with `_vegas`) and `_plot`.
`_entry` joins them. `explain/` compares two dates, and shares `_moves` with the Greeks.
"""
