"""The index file: its format, its builder, and looking seeds up in it."""
