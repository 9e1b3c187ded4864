"""Reinforce, regulate or run a market? For each policy, the cheapest measures that suffice."""
