"""What each feature costs, beside its obvious alternative."""
