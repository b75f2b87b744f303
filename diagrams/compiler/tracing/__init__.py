"""Run the blocks' own equations on symbols, and record their arithmetic in a graph.

The modules that run code on symbols:

- trace_network.py traces one step of a network, and refuses code that has hidden state.
- trace_block.py traces one block or function, and retries with more of its arrays made symbolic.
- parameters.py makes symbols of a block's numbers, and follows the branches of its constructor.
- reachable_state.py finds all that a user's code can change, to detect changes and to undo them.

The modules that make NumPy work on symbols:

- symbols.py defines `Symbol` and `SymbolArray`, and methods.py gives them operators and methods.
- scalar_rules.py records an elementwise ufunc on scalars. ufuncs.py adds reductions, `@` and `out=`.
- functions.py lists the other NumPy functions that can be traced. Add a new one there. The longer
  implementations are in indexing.py and linear_algebra.py.
- constructors.py intercepts `np.array`, `np.zeros` and the like, for which NumPy has no hook.
- print_detection.py lets traced code print a symbol, but not compute with its text.

docs/internals.md explains the surprising parts.
"""
