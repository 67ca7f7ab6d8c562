"""Value adjustments: `price_xva`.

`_entry` reads `_terms`, and takes one of two routes. A book's trades go through `_of_book`. A file
of legs goes through `_reading`, `_quotes`, `_model`, `_pricing`, `_sensitivities` and `_of_legs`.
Both end in `_profile`, `_result` and `_plot`.
"""
