"""All of the paper that needs no rig, with our figures beside its own."""
