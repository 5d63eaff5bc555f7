"""`python -m phyloweave`."""

from phyloweave.cli.main import main

if __name__ == "__main__":
    main()
