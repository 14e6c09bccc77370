"""Balance, cautions and notes: what a fit says about its own soundness."""
