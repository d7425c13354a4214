"""Files, frames and arrays in, `Events` out. Nothing here imports JAX."""

from jhpp._data.events import Events

__all__ = ["Events"]
