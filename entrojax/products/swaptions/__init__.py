"""European swaptions: `price_swaptions`.

Data flows from `_entry` through `_terms`, `_reading`, `_history`, `_market` and `_pricing`, which
weighs each `_smile` in `_batches`, to `_result`, `_text` and `_plot`.
"""
