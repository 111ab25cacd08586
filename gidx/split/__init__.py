"""Split alignment: the best set of alignment parts that uses each letter of one sequence at most once."""
