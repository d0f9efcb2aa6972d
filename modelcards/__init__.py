"""The model card: its format, storage and rendering."""
