"""Studies that run a loop many times: Monte Carlo, sweeps, searches, margins and comparisons."""
