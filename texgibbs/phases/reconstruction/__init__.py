"""From sections or a volume to labels: the exemplar's phases, their fields, and the finish."""
