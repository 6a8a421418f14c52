"""The way in: a clip is cut into windows and scenes, which are separated and then repaired."""
