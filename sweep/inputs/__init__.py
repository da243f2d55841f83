"""Numbers, ranges, choices and files as people type them, read without rounding."""
