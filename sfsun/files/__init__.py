"""Reading files as people save them, and writing files whole. Nothing here knows any physics."""
