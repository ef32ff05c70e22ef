"""Text, sheets, TOML, MAT and new files. Nothing here knows what they mean."""
