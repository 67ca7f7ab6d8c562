"""Figures, drawn without pyplot so that no global state changes. Nothing here is public yet."""
