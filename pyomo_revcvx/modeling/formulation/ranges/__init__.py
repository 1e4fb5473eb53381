"""What a variable's range is, however it was written, and what the rows imply about it."""
