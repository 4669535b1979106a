"""Reading rows: the parameters that name one, the axes of its arrays, and tables of them."""
