"""Recording formats, one module each. A module's `open_NAME(paths, hints)` returns a `base.Content`."""
