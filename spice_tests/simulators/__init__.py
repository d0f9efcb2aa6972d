"""The programs that run a deck or compile a model, behind one interface."""
