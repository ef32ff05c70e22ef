"""Files that people and other programs write, and files that we write for them."""
