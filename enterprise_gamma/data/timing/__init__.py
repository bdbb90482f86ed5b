"""Par and tim files, and tempo2's meaning of them."""
