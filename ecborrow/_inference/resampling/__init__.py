"""The bootstrap, the randomization test, and the runner that they share."""
