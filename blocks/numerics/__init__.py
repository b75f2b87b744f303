"""The mathematics that blocks and designs share, such as certificates, discretisation and pole placement.

Models are discrete unless a function says otherwise. A `rate` is a frequency in radians a step, which is the
frequency in rad/s times dt.
"""
