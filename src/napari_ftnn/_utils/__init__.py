"""Small tools that every feature uses: arrays, options, threads, Numba and atomic writes."""
