"""`python -m xmarss` is the `xmarss` command."""

from xmarss.cli.app import main

if __name__ == "__main__":
    main()
