"""What a signal is like, and when to decline it."""
