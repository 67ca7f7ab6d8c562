"""Caps on many dates: `entropic_premium`.

Data flows from `_entry` through `_reading`, `_slots`, `_study` and `_pricing` to `_result` and
`_plot`.
"""
