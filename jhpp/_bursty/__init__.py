"""The bursty model: a hierarchy of curves, around which days scatter at every time scale."""
