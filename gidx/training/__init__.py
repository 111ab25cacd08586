"""Inferring DNA scores from the sequences themselves."""
