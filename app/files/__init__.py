"""Files in and out. A file becomes `cells`, those get a stated `mapping`, and `loading` stores what it says."""
