"""Problems with a known truth: how they are drawn, and how an estimate is scored."""
