"""The trials that `ecborrow.scenarios` draws."""
