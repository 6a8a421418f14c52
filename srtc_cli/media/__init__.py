"""Reading and writing clips, frames and masks; the only place that knows ffmpeg."""
