"""`python -m dsync`."""

from dsync.cli import main

if __name__ == "__main__":
    main()
