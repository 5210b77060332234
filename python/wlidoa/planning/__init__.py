"""Planning an array: bounds on its errors, its rating, and the search for layouts."""
