"""What every block is built on: ports, equations, arguments, and being a bdsim block."""
