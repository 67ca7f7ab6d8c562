"""How far a cube can be trusted: tests of its history, and its prices under other settings."""
