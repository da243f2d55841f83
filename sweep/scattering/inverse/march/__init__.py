"""Dressing a few anchors, and filling the line between them in double precision."""
