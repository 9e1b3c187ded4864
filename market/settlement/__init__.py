"""The prices at which a day is billed, then bills and accounts."""
