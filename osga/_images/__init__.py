"""Blurs, noise, and image files."""
