"""General tools that know nothing of astronomy."""
