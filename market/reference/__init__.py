"""The methods that the two-loop ADMM is compared with. Each has `solve(day, settings)`."""
