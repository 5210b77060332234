"""The field station of `wlidoa live`: its settings, its flowgraph, and what keeps that running."""
