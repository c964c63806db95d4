"""What a result says: its tables, and its verdict in words."""
