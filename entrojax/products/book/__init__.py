"""A book of trades, marked on one measure.

Data flows through `_reading` (with `_trades`, `_fixings` and `_quotes`), `_models`, `_pricing`,
`_result` and `_plot`. `_entry` joins them.
"""
