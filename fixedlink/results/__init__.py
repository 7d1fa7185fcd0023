"""Put the user's labels on what was solved."""
