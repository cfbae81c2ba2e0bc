"""The `sfsun` command: arguments and printing. Commands import the library when they run, so `--help` is quick."""
