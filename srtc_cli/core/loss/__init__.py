"""Lost pixels: simulated loss, sensor defects and blanks."""
