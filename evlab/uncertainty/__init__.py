"""Forecast errors: days that are drawn with them, and the model of them that margins are made from."""
