"""`Model`, `Results` and `Plan`."""
