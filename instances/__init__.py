"""The data of a supply chain: validation, readers, the generator and shipped examples."""
