"""The maths: arrays in, arrays out. Nothing here prints or touches a file."""
