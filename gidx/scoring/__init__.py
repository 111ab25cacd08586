"""Score schemes, their files and their statistics."""
