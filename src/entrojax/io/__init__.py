"""Files in and tables out. Nothing here is public yet."""
