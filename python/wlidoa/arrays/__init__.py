"""Where the antennas are, and how they respond."""
