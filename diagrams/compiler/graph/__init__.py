"""The graph of scalar operations that a trace records, and the passes that work on it.

This is the compiler's lowest floor. It knows nothing of blocks, symbols or machine code.

- operations.py lists the operations, each with the NumPy function that defines its result.
- graph.py records them, folding constants and sharing repeats, and can evaluate them with NumPy.
- rewrites.py specialises a step for k = 0 and for k ≥ 1, and fuses products into sums.
- program.py extracts a program for a back end, and splits it by what each operation depends on.
- derivatives.py differentiates a step exactly.
- lipschitz.py bounds the slope of a traced function.
- cache.py holds traces and plans for reuse, and limits the total size of their graphs.
"""
