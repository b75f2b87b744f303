"""Designing and wiring an adaptive loop from a model of the plant."""
