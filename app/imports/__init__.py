"""Files and collectors in, and files out."""
