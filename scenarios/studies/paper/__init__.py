"""The paper's tables and claims, for any study."""
