"""A method for people to read: as plain text, or typeset."""
