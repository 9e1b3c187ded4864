"""The methods that clear a day: the two loops, and those to compare them with."""
