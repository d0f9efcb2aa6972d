"""The main job, one file per stage."""
