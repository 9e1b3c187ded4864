"""The guard as a simulator, and what a day records of it."""
