"""Many trace files, each analysed as a job of its own. Both `run` and `traces` use this."""
