"""Speed targets, as ratios in one run. Each script rewrites its tables in the docs."""
