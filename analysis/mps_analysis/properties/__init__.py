"""What a fit says of its particles alone, without the receive chain."""
