"""How a file was understood: `read_market`, and the work of `entrojax inspect`."""
