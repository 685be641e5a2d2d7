"""Fitted against unfitted meshes, on one anatomy."""
