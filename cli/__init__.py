"""The `gidx` command. It parses arguments, calls the library and renders what comes back."""
