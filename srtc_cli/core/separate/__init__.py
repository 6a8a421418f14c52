"""The separation of one scene of a window into its background and the masks of its objects."""
