"""Scenarios from a history: of whole curves, of one swap rate, or of one asset."""
