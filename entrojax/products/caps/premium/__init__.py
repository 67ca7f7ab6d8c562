"""caps/premium"""
