"""The numerics: NumPy in, NumPy out. Nothing here needs GNU Radio."""
