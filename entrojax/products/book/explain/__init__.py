"""Why each trade's price changed between two dates.

Data flows through `_reading` (with `_ageing`), `_pricing`, `_result` and `_plot`. `_entry` joins
them.
"""
