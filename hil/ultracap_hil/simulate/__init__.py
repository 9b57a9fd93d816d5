"""Whether a module does the job of a load profile: for `ultracap simulate`."""
