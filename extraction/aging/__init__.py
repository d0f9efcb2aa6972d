"""The statistics of a population of defects, from a campaign of traces."""
