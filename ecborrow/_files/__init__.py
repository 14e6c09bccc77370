"""Reading data files, and reconciling them with a plan and each other."""
