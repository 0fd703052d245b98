"""`python -m steinman` runs the command line."""

from steinman._cli import main

if __name__ == "__main__":
    raise SystemExit(main())
