"""A diagram as a Python script."""
