"""The bursty model: shared curves over sectors and stocks, and days that scatter at every scale."""
