"""How a robot keeps up with its neighbours, on plain bytes. The nodes only carry them."""
