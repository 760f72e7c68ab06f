"""The methods' names. The command line reads them before it loads NumPy."""

from typing import Literal, get_args

Method = Literal["auto", "learned", "sparse", "adaptive", "lbp", "exact"]
METHODS: tuple[Method, ...] = get_args(Method)
PAPER_METHODS = ("lbp", "exact")


def resolve(method: Method, n_axes: int) -> Method:
    """The method that will run on so many coupled axes; never "auto"."""
    if not isinstance(method, str) or method not in METHODS:
        raise ValueError(f"method must be {' or '.join(map(repr, METHODS))}, not {method!r}")
    if method == "auto":
        return "learned" if n_axes == 2 else "sparse"
    if method == "learned" and n_axes != 2:
        raise ValueError(
            "method='learned' restores planes only; for three coupled axes use method='sparse'"
        )
    return method
