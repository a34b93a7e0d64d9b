"""What a bilevel problem is, and how it is read from a file."""
