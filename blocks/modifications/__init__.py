"""Remedies that wrap any tuner's update."""
