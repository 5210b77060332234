"""The web page, and the routes that other programs poll."""
