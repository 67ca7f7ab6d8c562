"""The LIBOR market model."""
