"""The calibration engine. It knows no finance; its public names are exported by `entrojax`."""
