"""A live workshop: the report with a panel in which to try rules, and a vote by phone."""
