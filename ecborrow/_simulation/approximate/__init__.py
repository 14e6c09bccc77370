"""Error rates from a few draws and large-sample integrals."""
