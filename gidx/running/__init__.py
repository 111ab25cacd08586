"""Whole jobs: units of work spread over workers, with results in order."""
