"""General numerical methods. They know nothing of detectors or their readings."""
