"""An SDE in SymPy: its symbols and derivatives, its values in NumPy, and the numbers that it is given."""
