"""What the methods that use a general solver share."""
