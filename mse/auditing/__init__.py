"""The audit: the real loop on the user's own study, against what the study says of itself."""
