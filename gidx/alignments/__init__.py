"""The one type that holds alignments, and walking along them."""
