"""swaptions/diagnostics"""
