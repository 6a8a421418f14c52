"""What ffmpeg is told, and what it answers."""
