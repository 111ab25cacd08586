"""Read mapping: choosing few candidates cheaply, on the stages of the search."""
