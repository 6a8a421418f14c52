"""What is measured on a clip: noise, exposure, cuts and camera motion."""
