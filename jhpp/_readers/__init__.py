"""Files and frames in, `Events` out. No JAX."""
