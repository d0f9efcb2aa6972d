"""``python -m trapcard``."""

from trapcard.cli import main

if __name__ == "__main__":
    main()
