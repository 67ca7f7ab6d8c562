"""Writing tables and checkpoints."""
