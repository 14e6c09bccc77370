"""The `ecborrow` command."""
