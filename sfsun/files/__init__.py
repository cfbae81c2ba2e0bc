"""Reading files as people save them, and writing files whole. Nothing here knows any physics.

A path enters; out come its text (`text`), its sheets (`spreadsheets`), its named arrays (`arrays`) or one complex
matrix (`matrices`), or else an `SfsunError` with the file and the line. `output` goes the other way. No file is ever
run or unpickled, and readers that a damaged file could crash run in a second process (`worker`).
"""
