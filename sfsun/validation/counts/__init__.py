"""The verdict on counts and samples."""
