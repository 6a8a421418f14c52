"""What picture files hold and what their names say. Nothing here knows of clips."""
