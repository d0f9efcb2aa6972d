"""Ages a designer's own netlist."""
