"""A study as one folder per party, and what each party does with its own."""
