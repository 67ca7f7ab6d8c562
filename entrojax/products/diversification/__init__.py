"""diversification"""
