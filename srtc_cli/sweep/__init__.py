"""`srtc sweep`: one clip under every combination of some settings, as a table and a figure."""
