"""The heart's rhythm as a series of events: which focus starts each beat, and when."""
