"""Scans, pictures, masks and contours as files store them, read onto the patient's axes."""
