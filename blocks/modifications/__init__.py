"""Modifications: remedies, such as a dead zone or a projection, that wrap any tuner's update.

base.py       `Modification`, the class to inherit from
robust.py     The standard modifications
applying.py   The order in which they act on one update
formula.py    The formula of a tuner that has them
"""
