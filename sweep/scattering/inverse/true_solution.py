"""Another name for `Solution`."""

from sweep.scattering.inverse.solution import Solution

TrueSolution = Solution
