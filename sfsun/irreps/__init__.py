"""Labels, Gelfand-Tsetlin patterns, generators and characters, of U(n) and of the symmetric group."""
