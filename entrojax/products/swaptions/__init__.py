"""swaptions"""
