"""`accuracy_study`: swaptions in a simulated world whose true prices are known."""
