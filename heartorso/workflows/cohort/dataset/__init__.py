"""Data sets: cohorts of many labelled ECGs by the fast forward model, in batches of records."""
