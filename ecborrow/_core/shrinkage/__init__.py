"""From the sources' discrepancies to the shrinkage estimate."""
