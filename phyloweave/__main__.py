"""`python -m phyloweave`."""

from phyloweave.cli._main import main

if __name__ == "__main__":
    main()
