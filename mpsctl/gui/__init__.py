"""The operator's window. It shows and asks; measuring and analysing happen elsewhere."""
