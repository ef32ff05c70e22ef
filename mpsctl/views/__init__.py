"""For each kind of result: its sections and its JSON. The HTML page."""
