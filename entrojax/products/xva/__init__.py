"""Value adjustments: `price_xva`.

Data flows from `_entry` through `_terms`, `_reading`, `_quotes`, `_model` and `_pricing` to
`_result` and `_plot`.
"""
