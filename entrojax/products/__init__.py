"""Whole jobs, from tables to tables. Products share nothing but `shared`."""
