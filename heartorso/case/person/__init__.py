"""What a scan cannot tell of a person, and how healthy people differ in it."""
