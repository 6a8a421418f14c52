"""From masks to objects with lasting ids, events, and an overlay."""
