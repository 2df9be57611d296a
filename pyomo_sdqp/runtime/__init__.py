"""Arrays, exact numbers, compiled code, clocks, threads and files. It knows no optimisation."""
