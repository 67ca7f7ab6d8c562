"""caps"""
