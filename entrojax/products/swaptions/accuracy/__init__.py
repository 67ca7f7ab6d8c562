"""swaptions/accuracy"""
