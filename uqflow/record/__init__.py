"""Every run of a study, as pending, finished or failed, and the requests for more."""
