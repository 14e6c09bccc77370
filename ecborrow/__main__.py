"""`python -m ecborrow` is the `ecborrow` command."""

from ecborrow._cli.main import main

if __name__ == "__main__":
    raise SystemExit(main())
