"""Prosumers, the market operator and the grid operator. They share only messages."""
