"""What a system must satisfy, and what it guarantees."""
