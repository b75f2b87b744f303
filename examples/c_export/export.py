"""Exports the wing-rock controller for main.c. In this folder:

python export.py && cc -std=c99 -O2 -Ibuild main.c build/roll.c -lm -o build/demo && build/demo
"""

from hotloop.diagrams import catalog, export_c

print(*export_c(catalog.wing_rock(), "build", name="roll", rig=True, tunable="tuner.gamma"), sep="\n")
