"""What `poissonlbp` may use of `lbpcore` beyond its public names."""

from lbpcore._threads import thread_count

__all__ = ["thread_count"]
