"""Typed settings: their keys, the files that give them, and their checks. No torch loads here."""
