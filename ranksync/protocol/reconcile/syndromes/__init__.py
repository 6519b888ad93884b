"""Reed-Solomon syndromes, which show where two vectors differ and by how much."""
