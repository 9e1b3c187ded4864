"""What a stored run came to: its total cost, and how the feeder fared."""
