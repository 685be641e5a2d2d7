"""Workflows that drive the pipeline: fits, studies, cohorts, comparisons and resuming."""
