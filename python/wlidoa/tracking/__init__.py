"""Directions over time: results joined into tracks, and turned into bearings."""
