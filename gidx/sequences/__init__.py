"""Alphabets, readers, packed text and simple-repeat masking."""
