"""A feeder from plain tables, under whatever headers people gave them."""
