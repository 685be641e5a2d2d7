"""The user's own labels: recognised, turned into level sets, and given what they lack."""
