"""What several products need: their inputs, the fit to quotes, and how results show."""
