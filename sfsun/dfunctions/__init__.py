"""D-functions: one file per method, each with `cost(request)` and `block(request, matrices)`."""
