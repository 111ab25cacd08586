"""Output formats, one to a file, and the readers of MAF and PAF."""
