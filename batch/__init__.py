"""Many independent jobs: who runs them, and what is remembered of them."""
