"""How a tolerance is shared among the causes of error."""

_FLOOR = 4e-14  # of the height: no aim below it is pursued


def aim_for(tolerance: float, height: float, *, checked: bool) -> float:
    """The dressing or the march may err by twice this.

    Data that a scheme has made are `checked` against a rival, and must leave room for the scheme,
    the radiation and the rival's own errors.
    """
    return max(tolerance / 16, _FLOOR * height) if checked else tolerance / 2
