"""A stored run for people: summary, data frames, pages and dashboards."""
