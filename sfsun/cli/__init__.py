"""The `sfsun` command: flags and file names enter; tables, files and an exit status leave.

Commands import the library when they run, so `--help` is quick.
"""
