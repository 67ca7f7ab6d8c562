"""`python -m entrojax`."""

from entrojax.cli import main

if __name__ == "__main__":
    main()
