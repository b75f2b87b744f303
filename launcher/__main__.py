"""`python -m hotloop`, for when the `hotloop` command isn't on the path."""

from hotloop.diagrams.cli import main

if __name__ == "__main__":
    main(prog_name="hotloop")
