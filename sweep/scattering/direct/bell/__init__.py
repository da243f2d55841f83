"""The fast path: the direct problem for one even, real hump. `recipe` is the way in."""
