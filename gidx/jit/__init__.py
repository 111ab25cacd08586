"""Kernels: typed Python functions that Numba compiles once, in a child process, into cached machine code.

A run loads that code without importing Numba. docs/architecture.md gives the rules that kernels follow.
"""
