"""A synthetic chest CT whose anatomy is known."""
