"""Check that a trace computes what the blocks compute on plain numbers.

Tracing can miss something, such as code that tests the type of its input. So the trace is compared with
the blocks at a sample of states.

- verification.py makes that comparison, and chooses the states to use before a run.
- audit.py chooses the states to use after a run.

The test for hidden state is part of tracing, and is in tracing/trace_network.py.
"""
