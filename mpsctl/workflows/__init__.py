"""From inputs and options to results. Every front comes through here."""
