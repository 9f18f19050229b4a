"""The classical bounds for product-form networks."""
