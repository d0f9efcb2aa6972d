"""Drafts a study from a folder of instrument files."""
