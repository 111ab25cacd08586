"""Quantum DNA: sequences of probability distributions over A, C, G and T."""
