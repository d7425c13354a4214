"""In the bursty model, sectors and stocks share curves, and days scatter at every time scale."""
