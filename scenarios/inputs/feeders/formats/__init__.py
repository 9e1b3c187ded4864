"""Readers of the files and libraries of other tools. Each gives a `Network`."""
