"""The public classes and functions; `gidx/__init__.py` lists them."""
