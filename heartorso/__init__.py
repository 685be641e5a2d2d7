"""From a chest CT to that person's 12-lead ECG."""
