"""Forward equations as pure array functions."""
