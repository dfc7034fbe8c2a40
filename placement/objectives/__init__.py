"""Works out a placement's objective values, with and without failures."""
