from scenarios.results.tallies import read_accounts, read_bills

__all__ = ["read_accounts", "read_bills"]
