"""The methods, a folder for each family, and the choice among them."""
