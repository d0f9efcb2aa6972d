"""The commands that work on files alone, with no study."""
