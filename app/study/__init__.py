"""The study file: its schema, the loading of its measurements, and drafts of it."""
