"""The engine on a user's own tables of payoffs and quotes."""
