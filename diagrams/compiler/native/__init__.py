"""Turn a trace into machine code with LLVM, and run it for any number of trials.

A kernel is a compiled function that advances trials by some steps. Each trial occupies one lane of a SIMD
vector. The trials that a kernel advances side by side are called a tile.

- plan.py turns a trace into the kernels that it needs.
- batch.py holds the state of the trials, and runs a plan on them.
- divergence.py finds the step at which a trial stops being finite.
- jit.py compiles a program, and chooses between interpreted, unoptimised and optimised code.
- llvm_source.py writes a program as LLVM IR. interpreter.py writes a general kernel for long programs.
  Both use ir.py to write instructions, elementary.py for exp, log and so on, and rings.py for dead times.
"""
