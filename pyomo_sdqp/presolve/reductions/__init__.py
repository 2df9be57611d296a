"""One presolve reduction a file."""
