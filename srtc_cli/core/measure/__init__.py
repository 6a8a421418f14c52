"""What is measured on a clip, once for all who need it."""
