"""OpenDSS feeders. A script is parsed here, and only what describes a circuit is passed on."""
