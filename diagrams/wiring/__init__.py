"""Diagrams: their blocks and wires, checked, edited and handed to bdsim."""
