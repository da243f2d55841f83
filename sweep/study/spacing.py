"""Moved to `sweep.inputs`."""

from sweep.inputs.rounding import even_spacing as even_spacing
