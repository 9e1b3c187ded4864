"""Who trades: from a device table, a charging log, the feeder, a seed or Python."""
