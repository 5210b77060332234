"""Results for people and programs elsewhere: the log, the web page, and the routes that map programs poll."""
