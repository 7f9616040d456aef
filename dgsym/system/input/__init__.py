"""What users type, brought to one form."""
