"""From bearings at several places to one place on the map. docs/reference/locating.md has the method."""
